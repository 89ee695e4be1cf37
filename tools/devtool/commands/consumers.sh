# consumers -- build docs/consumer outside the checkout, from the archive and from git

main() {
  (($# == 0)) || usage
  need build consumers
  make_scratch
  tools/dev package "$SCRATCH/coppice.tar.gz"
  COPPICE_ARCHIVE=$SCRATCH/coppice.tar.gz \
    python3 -B tools/build/run_unittest.py tools/package/consumer_test.py
}
