# make boots          thirty boots in a row of Debian's kernel on two vCPUs
# make test-machines  the rarer machines and devices, each of which needs a boot of its own

MACHINE_TESTS := FullyQualifiedName~GuestTests.Machines|FullyQualifiedName~GuestTests.Disks|FullyQualifiedName~GuestTests.Network|FullyQualifiedName~GuestTests.Cli|FullyQualifiedName~RootFolderTests

.PHONY: boots test-machines

boots: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~Thirty_boots'

test-machines: test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&($(MACHINE_TESTS))&FullyQualifiedName!~EnduranceTests&FullyQualifiedName!~Thirty_boots'
