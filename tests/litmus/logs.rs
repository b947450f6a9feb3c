//! The logs of herd7 and litmus7. The expected hashes are those that herd7 7.58 prints.

use crate::common::hardware_turn;
use crate::*;

fn without_time(output: &Output) -> String {
    assert_eq!(output.stdout.lines().filter(|line| line.starts_with("Time ")).count(), 1);
    output.stdout.split_inclusive('\n').filter(|line| !line.starts_with("Time ")).collect()
}

#[test]
fn a_herd7_log_is_what_herd7_prints() {
    let expected = r"Test R Allowed
States 4
1:rax=0; [y]=1;
1:rax=0; [y]=2;
1:rax=1; [y]=1;
1:rax=1; [y]=2;
Ok
Witnesses
Positive: 1 Negative: 3
Condition exists ([y]=2 /\ 1:rax=0)
Observation R Sometimes 1 3
Hash=b66b3ce129b44b61416afa21c7cc6972

";
    assert_eq!(without_time(&litmus(&["R", "--format", "herd7"])), expected);

    let code = ["MOV [x],$1", "MOV EAX,[x]; CMP EAX,$1; JNE Out; INC EBX; Out:"];
    let text = intel("x=0; 1:EBX=0x10", &code, r"~exists (1:EAX=0 /\ ~(1:EBX=16 \/ x=2))");
    let expected = r"Test test Forbidden
States 2
1:EAX=0; 1:EBX=16; [x]=1;
1:EAX=1; 1:EBX=17; [x]=1;
Ok
Witnesses
Positive: 2 Negative: 0
Condition ~exists (1:EAX=0 /\ not (1:EBX=16 \/ [x]=2))
Observation test Never 0 2
Hash=0eedc71c29c983dace5174cc924f164c

";
    assert_eq!(without_time(&litmus_on(text, &["--format", "herd7"])), expected);
}

#[test]
fn a_litmus7_log_has_its_histogram_and_metadata() {
    let _turn = hardware_turn();
    let text = "X86_64 one\nRelax=\nCom=Fr\n{}\nP0;\nmovl $1,(x);\nexists x=1";
    let output = litmus_on(text, &["--format", "litmus7", "--until-found", "--tuning", "batch=2"]);
    let expected = "Test one Allowed
Histogram (1 states)
COUNT*>[x]=1;
Ok

Witnesses
Positive: N, Negative: 0
Condition exists ([x]=1) is validated
Hash=3b021e40517dcff1f1cb8894d645b677
Relax one Ok\x20
Com=Fr
Observation one Always N 0

";
    let count = output.stdout.lines().nth(2).unwrap().split(['*', ' ']).next().unwrap();
    let expected = expected.replace("COUNT", &format!("{count:<6}"));
    let expected =
        expected.replace(" N,", &format!(" {count},")).replace(" N ", &format!(" {count} "));
    assert_eq!(without_time(&output), expected);
}
