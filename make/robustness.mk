# make properties  a million generated ring states
# make scaling     how time grows with ten times the initrd, copied folder and output
# make fuzz        each parser for FUZZ_SECONDS; findings stay in artifacts/fuzz/TARGET

FUZZ_SECONDS ?= 600
FUZZ_TARGETS ?= kernel options config vhost-user channel archive share 9p
FUZZ_JOBS ?= 3

.PHONY: properties scaling fuzz fuzz-build

properties: test-packages
	$(TEST) tests/Unit --filter 'Duration=Long&FullyQualifiedName~PropertyTests' --logger 'console;verbosity=detailed'

scaling: test-packages
	$(TEST) tests/Unit --filter 'FullyQualifiedName~ScalingMeasurements' --logger 'console;verbosity=detailed'

fuzz: fuzz-build
	images/install-packages.sh run test fuzz
	printf '%s\n' $(FUZZ_TARGETS) | xargs -n 1 -P $(FUZZ_JOBS) nice -n 19 tests/Fuzz/fuzz.sh $(FUZZ_SECONDS)

fuzz-build:
	rm -rf artifacts/fuzz/{plain,instrumented}
	dotnet build tests/Fuzz --configuration Release --output artifacts/fuzz/plain
	cp -r artifacts/fuzz/{plain,instrumented}
	dotnet artifacts/fuzz/plain/MiniVmm.Fuzz.dll instrument artifacts/fuzz/instrumented/MiniVmm{,.Command,.Guest,.Hypervisor,.Devices}.dll
