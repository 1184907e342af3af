# make test-root  long: podman under --root /, and kernels that lack what a root folder needs

.PHONY: test-root

test-root: test-packages build
	images/install-packages.sh containers
	$(TEST) tests/Guest --filter 'FullyQualifiedName~Shares.Root&Duration=Long'
