# make powercuts  cut the power under correct and faulty programs on ext4, XFS and btrfs, and hold many more states against the model
#                 POWERCUT_SEEDS=N and POWERCUT_STATES=N say how often and how far each correct program is tried

POWERCUT_SEEDS ?= 5
POWERCUT_STATES ?= 200

.PHONY: powercuts

powercuts: test-packages build
	images/install-packages.sh powercuts
	$(TEST) tests/Unit --filter 'FullyQualifiedName~PowerCuts&Duration=Long'
	POWERCUT_SEEDS=$(POWERCUT_SEEDS) POWERCUT_STATES=$(POWERCUT_STATES) $(TEST) tests/Guest --filter 'FullyQualifiedName~PowerCuts&Duration=Long'
	$(TEST) samples/PowerCuts/Ledger.Tests
