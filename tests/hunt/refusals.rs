//! What is not a program that hunt can run gets status 2, and the cause.

use std::fs;

use crate::Built;

#[test]
fn anything_but_an_x86_64_executable_is_refused() {
    let built = Built::new("failing/store_buffering.c", &[]);
    let whole = fs::read(&built.path).unwrap();
    let with = |offset: usize, byte| [&whole[..offset], &[byte], &whole[offset + 1..]].concat();
    for (content, cause) in [
        (b"#!/bin/sh\nexit 0\n".to_vec(), "is a script for /bin/sh"),
        (b"plain text".to_vec(), "is not a Linux executable"),
        (Vec::new(), "is not a Linux executable"),
        (with(4, 1), "32-bit"),
        (with(18, 183), "another processor"),
        (with(16, 1), "link it first"),
        (whole[..40].to_vec(), "damaged"),
        (whole[..5000].to_vec(), "cut short"),
    ] {
        fs::write(&built.path, content).unwrap();
        built.run("tsotrace hunt ./store_buffering").assert_refused(&["./store_buffering", cause]);
    }
    fs::write(&built.path, whole).unwrap();
    built.run("tsotrace hunt store_buffering").assert_refused(&["write ./store_buffering"]);
    built.run("tsotrace hunt ./absent").assert_refused(&["./absent", "No such file"]);
    built.run("tsotrace hunt /").assert_refused(&["is not a file"]);
    built
        .run("chmod -x store*; tsotrace hunt ./store*")
        .assert_refused(&["not marked as executable"]);
}

#[test]
fn a_missing_library_or_loader_is_named() {
    let built = Built::new("failing/store_buffering.c", &["-Wl,--dynamic-linker=/no/such/ld.so"]);
    built.run("tsotrace hunt ./store_buffering").assert_refused(&["needs /no/such/ld.so"]);
    let script = "echo 'void gone(void) {}' | cc -shared -xc - -o libgone.so; \
                  echo 'void gone(void); int main() { gone(); }' | cc -xc - -L. -lgone -o needy; \
                  rm libgone.so; tsotrace hunt ./needy";
    built.run(script).assert_refused(&["./needy", "libgone.so"]);
}

#[test]
fn a_symbol_that_is_missing_but_never_used_is_no_obstacle() {
    let built = Built::new("failing/store_buffering.c", &[]);
    let source = crate::build::source("failing/store_buffering.c");
    let script = format!(
        "echo 'void absent(void); void unused(void) {{ absent(); }}' | cc -shared -fPIC -xc - -Wl,-z,lazy -o libodd.so; \
         cc -O2 -DFIXED -pthread {source:?} -Wl,--no-as-needed,--allow-shlib-undefined ./libodd.so -o odd; \
         tsotrace hunt --executions 50 --time 10m ./odd"
    );
    let output = built.run(&script);
    assert_eq!(output.status, 0, "{output:?}");
}
