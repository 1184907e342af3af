.PHONY: warm-starts

# 200 warm starts in a row, and caches of states that are damaged, full or fought over.
warm-starts: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~StateCacheGuestTests'
