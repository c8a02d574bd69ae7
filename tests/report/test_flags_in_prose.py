from bayespred.report.page import _with_flags_marked


def test_flags_become_code_and_everything_else_stays_text():
    marked = _with_flags_marked("<b>x</b> needs --target-accept 0.99")
    assert marked == "&lt;b&gt;x&lt;/b&gt; needs <code>--target-accept</code> 0.99"
