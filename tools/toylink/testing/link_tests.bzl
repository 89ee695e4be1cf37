"""Tests that run the linker, and then what it has linked."""

load("//tools/build:python.bzl", "python_test")

def link_tests(name, data = []):
    """A test for each *_test.py of this folder.

    Args:
      name: of the suite that holds them.
      data: what they need besides the harness and the linker.
    """
    tests = {source[:-len(".py")]: source for source in native.glob(["*_test.py"])}
    for test, source in tests.items():
        python_test(name = test, src = source, data = data + ["//tools/toylink/testing:harness"])
    native.test_suite(name = name, tests = tests.keys())
