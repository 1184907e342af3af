# make shares  210,000 random operations on shares against a local folder, 3,000 more over 9p, and a folder of 100,000 entries

.PHONY: shares

shares: test-packages build
	$(TEST) tests/Guest --filter '(FullyQualifiedName~LiveShareTests|FullyQualifiedName~HostVolumeTests|FullyQualifiedName~NinePShareTests)&Duration=Long'
