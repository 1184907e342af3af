# make debian-root   out/debian.img, a small root disk
# make test-kit      the kit's long tests: the Debian root, kernels by name and from packages, image roots, read-only kits, a freshly built kernel tree, large copies
# make test-lab      ten labs under the loads that break an emulator; a host block device (needs root)

.PHONY: debian-root test-kit test-lab

debian-root: out/debian.img

out/debian.img: | test-packages
	mkdir -p out
	images/debian-root.sh $@

test-kit: test-packages build
	images/install-packages.sh small-kernel kit
	$(TEST) tests/Unit --filter 'Duration=Long&FullyQualifiedName~UnitTests.Archives'
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Kit'

test-lab: test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Lab'
