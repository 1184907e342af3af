# make exercise       check your device of lesson 7; DOUBLER names another file than the starter
# make test-exercise  long: the starter, two devices with a race, and the solution

DOUBLER ?= samples/Exercise/Doubler.cs

.PHONY: exercise check-doubler test-exercise

exercise: build check-doubler

check-doubler:
	@dotnet build samples/Exercise --configuration Release --output artifacts/exercise --verbosity quiet -consoleLoggerParameters:NoSummary \
		-p:Doubler=$(abspath $(DOUBLER))
	@gcc -Os -ffreestanding -nostdlib -static -fno-pie -no-pie -mgeneral-regs-only -fno-stack-protector \
		-Wl,-N,-Ttext=0x100000,--build-id=none,--no-warn-rwx-segments -o artifacts/exercise/guest samples/Exercise/guest.c
	@out/minivmm lab -- dotnet artifacts/exercise/MiniVmm.Samples.Exercise.dll artifacts/exercise/guest

test-exercise: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~ExerciseTests'
