# make test-pci        warm starts, checkpoints, gdb and power cuts on PCI; a serial channel; a kernel that hangs
# make test-defconfig  build a kernel by plain `make defconfig` in DEFCONFIG_TREE, or carry on there, and run a project's tests on it

DEFCONFIG_TREE ?= out/defconfig

.PHONY: test-pci test-defconfig

test-pci: test-packages build
	$(TEST) tests/Unit --filter 'Duration=Long&FullyQualifiedName~UnitTests.Pci'
	$(TEST) tests/Guest --filter 'Duration=Long&(FullyQualifiedName~GuestTests.Fit|FullyQualifiedName~on_pci)&FullyQualifiedName!~DefconfigTests'

test-defconfig: test-packages build
	images/install-packages.sh defconfig
	images/defconfig-kernel.sh $(DEFCONFIG_TREE)
	DEFCONFIG_TREE=$(abspath $(DEFCONFIG_TREE)) $(TEST) tests/Guest --filter 'FullyQualifiedName~DefconfigTests'
