# make run     boot a guest, and show one disk workload with interrupts and exitless
# make test    every test but the long ones
# make build   out/minivmm, with its guest kit
# The other targets are in make/*.mk.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := build
# Labs and benchmarks want the machine to themselves.
.NOTPARALLEL:

export DOTNET_NOLOGO := 1
export DOTNET_CLI_TELEMETRY_OPTOUT := 1

SOURCES := $(shell find devices vmm guestkit images -type f) $(wildcard Directory.*.props)
SCRIPTS := $(shell find .ci images packaging tests -type f \( -name '*.sh' -o -path .ci/run \) 2>/dev/null)
TEST := tests/run.sh

.PHONY: build images test test-unit test-guest lint clean dotnet-sdk run-packages test-packages

build: out/minivmm images

out/minivmm: $(SOURCES) | run-packages
	dotnet publish vmm/Command --configuration Release --output artifacts/native $(PUBLISH_FLAGS)
	install -D -m 644 -t out artifacts/native/*.so
	install artifacts/native/MiniVmm.Command $@

images: out/minivmm
	out/minivmm kit

dotnet-sdk:
	@dotnet --version >/dev/null 2>&1 || { echo "The .NET 10 SDK is missing. Its package is dotnet-sdk-10.0 on Ubuntu and Fedora, and dotnet-sdk on Arch. For others, see https://dot.net." >&2; exit 1; }

run-packages: dotnet-sdk
	images/install-packages.sh run

test-packages: dotnet-sdk
	images/install-packages.sh run test

test: test-unit test-guest

# Guest tests bound each command themselves. A unit test that hangs is ended and named.
test-unit: test-packages build
	$(TEST) tests/Unit --filter 'Duration!=Long' --blame-hang-timeout 5m --blame-hang-dump-type none

test-guest: test-packages build
	$(TEST) tests/Guest --filter 'Duration!=Long'

# The analyzers and the nullable check run in every build, with warnings as errors.
lint: test-packages
	dotnet build MiniVmm.sln --configuration Release
	dotnet format MiniVmm.sln --verify-no-changes --no-restore
	shellcheck --external-sources $(SCRIPTS)
	gcc -static -Os -Wall -Wextra -Werror -D_GNU_SOURCE -I guestkit/include -iquote guestkit/init \
		-o artifacts/linted-init guestkit/init/*.c guestkit/init/*/*.c

clean:
	rm -rf out artifacts

include $(wildcard make/*.mk)
