#!/usr/bin/env bash
# Prints the figures in docs/benchmarks.md. Name some parts to have only those.
set -euo pipefail
cd "$(dirname "$0")/.."
run() {
    echo "python -m benchmarks.$*"
    python -m "benchmarks.$1" "${@:2}"
}

measures() {
    local eight=(--each 8 --first 93000)
    run controllers double_pendulum --rig series --first 93000 --runs 24
    run controllers held-back-smooth --rig series "${eight[@]}" --runs 180
    run controllers held-back --rig series "${eight[@]}" --runs 24
    run controllers others-large --rig series "${eight[@]}" --workers 1 --runs 1
    for hidden in "" --hide-series; do
        local few=("${eight[@]}" --workers 1 --runs 6 ${hidden:+"$hidden"})
        run controllers held-back --rig series "${few[@]}"
        run controllers held-back-smooth --rig heavy-noise "${few[@]}"
        run controllers held-back-smooth --rig jitter "${few[@]}"
    done
}

rivals() {
    local few=(held-back-smooth --rig series --each 8 --first 91008 --workers 1)
    run controllers "${few[@]}" --runs 6 --search dfo-ls
    run controllers "${few[@]}" --runs 3 --search optuna
}

numbers() {
    run controllers held-back-smooth held-back lags dead-time --first 95007 --runs 6 --writings all
}

fronts() {
    run fronts --first 92004 --runs 3
}

priors() {
    run priors held-back-smooth --runs 12 --rig heavy-noise --priors similar calm misleading
    run priors held-back-smooth --runs 12 --rig heavy-noise --priors none --each 8
    run priors held-back-smooth --runs 18 --priors similar numbers calm misleading useless
    run priors held-back-smooth --runs 12 --workers 4 --priors similar calm
    run priors held-back sealed --runs 6 --priors similar calm useless
    run priors held-back sealed --runs 6 --priors none --each 8
    run priors jet --first 92010 --runs 6 --priors similar calm
    run priors held-back-smooth --runs 6 --each 8 --priors none misleading useless
    run priors others-large --runs 1
}

bold() {
    run bold gap held-back-smooth held-back --runs 3
    run bold race loops random --runs 7
}

cap() {
    local loops=(held-back-capped cartpole-capped reacher-capped others-capped --rig series)
    run controllers "${loops[@]}" --first 96000 --runs 24
    run controllers "${loops[@]}" --first 96024 --runs 12 --writings lopsided
    run search paper --first 96000 --runs 20
    run search paper --only clinical branin pendulum --first 96000 --runs 20 --stay
    run search random --only 3 --trials 80 --first 96000 --runs 80
    run search random --only 2 3 4 6 --trials 40 --first 96100 --runs 75
    run rigs --cap yes --only noisy noisier-near-limit glitches --first 96000 --runs 67
    run rigs --only share --first 96200 --runs 28
}

guards() {
    local hurried=(lags dead-time integrator resonance unstable reactor heater levitation servo)
    hurried+=(double_pendulum --first 2004 --runs 30 --trials 40)
    run controllers "${hurried[@]}"
    run controllers "${hurried[@]}" --without Flat
    run controllers "${hurried[@]}" --without Reach
}

faults() {
    run ignored --runs 36
    run chaos --kills 30 --seed 95000
}

# These need a machine that is doing nothing else.
speed() {
    run speed curves
    run priors resonance --steps
    run speed ratio
    for seed in 96000 97000 97001 97002; do
        run busy --workers 32 --trials 1280 --seed "$seed"
        run busy --workers 64 --trials 2560 --seed "$seed"
    done
    run busy --workers 128 --trials 5120 --seed 97000
}

parts=("$@")
((${#parts[@]})) || parts=(measures rivals numbers fronts priors bold cap guards faults speed)
for part in "${parts[@]}"; do
    "$part"
done
