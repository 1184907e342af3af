# make test-doctor    doctor --try: here, on a planted fault, and with Linux 6.1 and the newest series as the lab's KVM host
# make test-debian13  the .deb and a build from a clone, in a chroot of Debian 13 (needs root)
# make test-unstable  the same in Debian unstable, which has the newest QEMU (needs root)
# make test-intel     doctor --try on kvm_intel, under Bochs

.PHONY: test-doctor test-debian13 test-unstable test-intel hosts-packages

test-doctor: test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Hosts'

test-debian13: hosts-packages package
	tests/Hosts/debian.sh trixie

test-unstable: hosts-packages package
	tests/Hosts/debian.sh unstable

test-intel: hosts-packages build
	tests/Hosts/intel.sh artifacts/intel

hosts-packages:
	images/install-packages.sh hosts
