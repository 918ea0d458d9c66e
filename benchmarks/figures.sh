#!/usr/bin/env bash
# Prints the figures in docs/benchmarks.md. Name some parts to have only those.
set -euo pipefail
cd "$(dirname "$0")/.."
run() {
    echo "python -m benchmarks.$*"
    python -m "benchmarks.$1" "${@:2}"
}

rough() {
    run rough.figures --runs 15 --first 91000
    run rough.figures --runs 4 --workers 4 --first 91000
    run rough.figures balancer --each 40 --runs 20 --first 92200
    run rough.figures --runs 10 --prior --each 3 --first 94995
    run rough.figures --runs 8 --prior --first 94996
}

loops() {
    run margins
    run rough.figures --loops --each 16 --runs 6 --first 92400
    run rough.figures --loops --vary --budget 24 --runs 10 --first 91400
    run rough.figures --loops --vary --scenarios --budget 60 --runs 6 --first 91300
}

guards() {
    run guards
    run cap guards --runs 300
    run rough.figures balancer --prior --each 12 --runs 48 --first 92200
}

measures() {
    local eight=(--each 8 --first 93000)
    run controllers double_pendulum --rig series --first 93000 --runs 12
    run controllers held-back-smooth --rig series "${eight[@]}" --runs 24
    run controllers held-back --rig series "${eight[@]}" --runs 12
    run controllers others-large --rig series "${eight[@]}" --workers 1 --runs 1
    run controllers held-back-smooth --rig heavy-noise "${eight[@]}" --workers 1 --runs 6
    run controllers held-back-smooth --rig jitter "${eight[@]}" --workers 1 --runs 6
}

rivals() {
    local few=(held-back-smooth --rig series --each 8 --first 91008 --workers 1)
    run controllers "${few[@]}" --runs 6 --search dfo-ls
    run controllers "${few[@]}" --runs 3 --search optuna
}

numbers() {
    run controllers held-back-smooth lags dead-time --first 95008 --runs 4 --writings all
    run probes --runs 60
}

fronts() {
    run fronts --first 92004 --runs 2
}

priors() {
    run priors held-back-smooth --runs 6 --priors similar numbers calm misleading useless
}

bold() {
    run bold gap held-back-smooth held-back --runs 3
    run bold race loops random --runs 7
}

cap() {
    local loops=(held-back-capped cartpole-capped reacher-capped others-capped --rig series)
    run controllers "${loops[@]}" --first 96000 --runs 12
    run cap heater
    run cap crews
    run cap prior
    run search paper --first 96000 --runs 20
    run search paper --only clinical branin pendulum --first 96000 --runs 20 --stay
    run search random --only 3 --trials 80 --first 96000 --runs 100
    run search random --only 2 3 4 6 --trials 40 --first 96100 --runs 25
    run rigs --cap yes --only noisy noisier-near-limit glitches --first 96000 --runs 20
    run rigs --only share --first 96200 --runs 20
}

faults() {
    run ignored --runs 36
    run chaos --kills 30 --seed 95000
}

# These need a machine that is doing nothing else.
speed() {
    run speed ratio
    run log_speed
    run by_hand --repeats 3
    run crowd rate --seeds 84000 84013
    run simulator_workers ray --workers 1 64
    run busy --case cap --workers 64 --trials 2560 --seed 96000
    run busy --case bold --workers 64 --trials 2560 --seed 96000
    run busy --case series --workers 64 --trials 1280 --seed 96000
    run busy --case series --workers 16 --trials 480 --seed 96000
}

parts=("$@")
((${#parts[@]})) || parts=(rough loops guards measures rivals numbers fronts priors bold cap faults speed)
for part in "${parts[@]}"; do
    "$part"
done
