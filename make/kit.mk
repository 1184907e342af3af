# make debian-root   out/debian.img, a small root disk
# make test-kit      the kit's long tests: the Debian root, and a freshly built kernel tree

.PHONY: debian-root test-kit

debian-root: out/debian.img

out/debian.img: | test-packages
	mkdir -p out
	images/debian-root.sh $@

test-kit: test-packages build
	images/install-packages.sh small-kernel
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Kit'
