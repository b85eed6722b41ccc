import pytest

from benchmarks.sections import Section, written

OLD_PAGE = "# Title\n\nMethod.\n\n## Slow, part 1\n\nold 1\n\n## Fast\n\nold\n\n## Slow, part 2\n\nold 2\n"


def blocks(measure_slow):
    return ["Method.", Section("fast", ["Fast"], lambda: ["## Fast", "new"]), Section("slow", ["Slow"], measure_slow)]


def test_a_kept_section_is_copied_and_the_others_are_measured():
    page = list(written(blocks(pytest.fail), ["slow"], OLD_PAGE))
    assert page == ["Method.", "## Fast", "new", "## Slow, part 1\n\nold 1", "## Slow, part 2\n\nold 2"]


def test_a_kept_section_that_was_never_measured_says_so():
    assert "## Not measured: `slow`" in written(blocks(pytest.fail), ["slow"], "")


def test_a_mistyped_section_is_refused_before_anything_is_measured():
    with pytest.raises(SystemExit, match="The sections here are: fast, slow"):
        next(written(blocks(pytest.fail), ["slwo"], OLD_PAGE))
