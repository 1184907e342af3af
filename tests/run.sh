#!/usr/bin/env bash
# `dotnet test`, with the failures said again at the end, where a CI log that is cut short still has them.
set -euo pipefail

log=$(mktemp)
trap 'rm -f "$log"' EXIT

if ! dotnet test --configuration Release --logger 'console;verbosity=normal' "$@" | tee "$log"; then
    printf '\nWhat failed:\n'
    grep -A 6 '^  Failed ' "$log" | cut -c 1-240
    exit 1
fi
