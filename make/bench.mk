# make run         boot a guest, and show one disk workload in each I/O mode
# make bench       compare with QEMU; SUITE is headline, guest, programs, shares, native, thesis, sharing, powercut, startup or all
# make figures     measure everything again, and refresh docs/performance.md and the pictures
# make test-bench  a brief round of every suite

SUITE ?= headline
CHARTS := docs/images/bench

.PHONY: run bench figures test-bench bench-packages

run: build
	@out/minivmm report --output out/report.html

bench: bench-packages build
	out/minivmm bench $(SUITE) --output out/bench $(BENCH_FLAGS)

figures: SUITE := all
figures: bench run
	rm -rf $(CHARTS)
	install -D -m 644 -t $(CHARTS) out/bench/*.svg
	sed 's|(\([a-z-]*\.svg\))|(images/bench/\1)|' out/bench/results.md | \
		sed -i -e '/<!-- figures -->/,/<!-- end -->/{//!d}' -e '/<!-- figures -->/r /dev/stdin' docs/performance.md
	sed -n 's|.*"Chart: Exits by cause" src="[^,]*,\([^"]*\)".*|\1|p' out/report.html | base64 -d >docs/images/exits.svg

test-bench: bench-packages test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Bench'

bench-packages:
	images/install-packages.sh run bench
