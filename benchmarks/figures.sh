#!/usr/bin/env bash
# Prints the figures of the searches in docs/benchmarks.md, in that page's order.
set -euo pipefail
cd "$(dirname "$0")/.."
run() {
    echo "python -m benchmarks.$*"
    python -m "benchmarks.$1" "${@:2}"
}
measures=(--each 8 --first 91008)
run controllers held-back-smooth --rig series "${measures[@]}" --runs 144
run controllers held-back --rig series "${measures[@]}" --runs 60
run controllers others-large --rig series "${measures[@]}" --workers 1 --runs 2
run controllers double_pendulum --rig series --first 91008 --runs 24
for hidden in "" --hide-series; do
    few=("${measures[@]}" --workers 1 --runs 6 ${hidden:+"$hidden"})
    run controllers held-back --rig series "${few[@]}"
    run controllers held-back-smooth --rig heavy-noise "${few[@]}"
    run controllers held-back-smooth --rig jitter "${few[@]}"
done
run controllers held-back-smooth --rig series "${measures[@]}" --workers 1 --runs 6 --search dfo-ls
run controllers held-back-smooth --rig series "${measures[@]}" --workers 1 --runs 3 --search optuna
run speed curves

loops=(held-back held-back-smooth lags dead-time --runs 6)
run controllers "${loops[@]}" --first 90003 --writings log from-0 10-times 1000-times spanning-0
run controllers "${loops[@]}" --first 90015 --writings log offset trim gain-at-0 idle
run fronts --first 90003 --runs 3
run search paper --first 90000 --runs 4
run search random --only 3 --among 600 --first 90000 --runs 120 --trials 30
