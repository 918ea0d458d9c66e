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
run controllers others-large --rig series --each 8 --first 92004 --workers 1 --runs 1
run controllers double_pendulum --rig series --first 92004 --runs 24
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
run fronts --first 92004 --runs 3

run priors held-back-smooth --runs 18 --priors similar numbers calm misleading useless
run priors held-back-smooth --runs 18 --workers 4 --priors similar calm
run priors held-back-smooth --runs 12 --rig heavy-noise --priors similar calm misleading
run priors held-back-smooth --runs 12 --rig heavy-noise --priors none --each 8
run priors held-back sealed --runs 6 --priors similar calm useless
run priors held-back sealed --runs 6 --priors none --each 8
run priors jet --first 92010 --runs 6 --priors similar calm
run priors held-back-smooth --runs 6 --each 8 --priors none misleading useless
run priors others-large --runs 1
run priors resonance --steps
run bold gap held-back-smooth held-back --runs 3
run bold race loops random --runs 7

run search paper --only clinical branin pendulum --runs 10
run search paper --only clinical branin pendulum --runs 10 --stay
run search paper --only hartmann3 --runs 5
run search random --only 3 --trials 80 --runs 20
run controllers cartpole-capped reacher-capped others-capped --rig series --first 92016 --runs 6
run rigs --cap yes --only noisy noisier-near-limit glitches --runs 16
run speed ratio
