# make run         boot a guest, and show one disk workload in each I/O mode
# make bench       compare with QEMU; SUITE is one of those in docs/performance.md, or several with commas
# make figures     measure everything again, and refresh docs/figures and the README's picture
# make test-bench  a brief round of every suite

SUITE ?= headline
FIGURES := docs/figures

.PHONY: run bench figures test-bench bench-packages

run: build
	@out/minivmm report --output out/report.html

bench: bench-packages build
	out/minivmm bench $(SUITE) --output out/bench $(BENCH_FLAGS)

figures: SUITE := all
figures: bench run
	rm -rf $(FIGURES)
	install -D -m 644 -t $(FIGURES) out/bench/results.{json,md} out/bench/*.svg
	sed -n 's|.*"Chart: Exits by cause" src="[^,]*,\([^"]*\)".*|\1|p' out/report.html | base64 -d >docs/images/exits.svg

test-bench: bench-packages test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Bench'

bench-packages:
	images/install-packages.sh run bench
