from bayespred.report.parts import with_flags_marked


def test_flags_become_code_and_everything_else_stays_text():
    marked = with_flags_marked("<b>x</b> needs --target-accept 0.99")
    assert marked == "&lt;b&gt;x&lt;/b&gt; needs <code>--target-accept</code> 0.99"
