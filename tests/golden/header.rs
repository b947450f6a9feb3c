//! The layout of `include/tsotrace.h`, which compiled plugins rely on.

#[test]
fn the_header_keeps_its_layout() {
    let compiler = std::process::Command::new("cc")
        .args(["-std=c11", "-Werror", "-fsyntax-only", "-Iinclude", "tests/golden/header.c"])
        .output()
        .expect("this test needs a C compiler");
    assert!(compiler.status.success(), "{}", String::from_utf8_lossy(&compiler.stderr));
}
