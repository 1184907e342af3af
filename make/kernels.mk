# make test-kernels   each way in which a kernel of a matrix can end, and the library on two kernels

.PHONY: test-kernels

test-kernels: test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Kernels'
