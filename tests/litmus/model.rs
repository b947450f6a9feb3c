//! Verdicts of the model, and the fences that it suggests.

use serde_json::json;

use crate::*;

#[test]
fn the_classic_tests_have_their_known_verdicts() {
    let weak = "SB SB+mfence+po SB+sfences SB+lfences SB+rfi-pos R R+po+rfi-po RWC Peterson";
    let list = litmus(&["--list"]).stdout;
    let names: Vec<_> = list.lines().skip(1).filter_map(|row| row.split(' ').next()).collect();
    for name in ["MP", "LB", "2+2W", "IRIW", "SB+mfences"].into_iter().chain(weak.split(' ')) {
        assert!(names.contains(&name), "{name}");
    }
    for model in ["tso", "sc"] {
        let output = litmus(&[&names[..], &["--model-only", "--json", "--model", model]].concat());
        assert_eq!((output.status, &*output.stderr), (0, ""));
        for (line, &name) in output.json().iter().zip(&names) {
            let allowed = name == "INC" || (model == "tso" && weak.split(' ').any(|w| w == name));
            let observation = if allowed { "Sometimes" } else { "Never" };
            assert_eq!(line["name"], name);
            assert_eq!(line["model"]["observation"], observation, "{name} under {model}");
            assert_eq!((&line["verdict"], &line["hardware"]), (&json!("model-only"), &Value::Null));
        }
    }
}

#[test]
fn each_state_is_labelled() {
    let expected = r"SB  (Store buffering: each thread's load overtakes its own store)
  exists (0:rax=0 /\ 1:rax=0)
  * 0:rax=0; 1:rax=0;  TSO only
    0:rax=0; 1:rax=1;  sequentially consistent
    0:rax=1; 1:rax=0;  sequentially consistent
    0:rax=1; 1:rax=1;  sequentially consistent
  model     Sometimes under TSO: 1 of 4 states";
    assert_eq!(litmus(&["sb", "--model-only"]).stdout.trim_end(), expected);
    assert!(litmus(&["MP", "--model-only"]).stdout.contains("* any that matches   forbidden"));
}

#[test]
fn only_mfence_and_locked_instructions_drain_the_buffer() {
    let draining = "mfence|xchg %rbx,(z)|lock addq $0,(z)|lock orq $0,(z)|lock incq (z)|\
                    lock decq (z)|lock xadd %rbx,(z)|lock cmpxchg %rbx,(z)";
    let others = "sfence|lfence|pause|nop|incq (z)|xadd %rbx,(z)|xchg %rbx,%rcx|clflush (z)";
    for (instructions, observation) in [(draining, "Never"), (others, "Sometimes")] {
        for between in instructions.split('|') {
            let line = modelled(store_buffering(between));
            assert_eq!(line["model"]["observation"], observation, "{between}");
        }
    }
}

#[test]
fn locked_instructions_are_atomic() {
    let swaps =
        intel("0:EAX=1; 1:EAX=2", &["XCHG [x],EAX", "XCHG EAX,[x]"], "locations [0:EAX; 1:EAX]");
    assert_eq!(states(&modelled(swaps)), ["0:EAX=0; 1:EAX=1;", "0:EAX=2; 1:EAX=0;"]);
    let race =
        |code| modelled(att("0:rbx=1; 1:rbx=2", &[code, code], "locations [0:rax; 1:rax; x]"));
    let won = ["0:rax=0; 1:rax=1; [x]=1;", "0:rax=2; 1:rax=0; [x]=2;"];
    assert_eq!(states(&race("lock cmpxchg %rbx,(x)")), won);
    assert_eq!(states(&race("lock cmpxchg (x),%rbx")), won);
    assert!(states(&race("cmpxchg %rbx,(x)")).contains(&"0:rax=0; 1:rax=0; [x]=1;"));
}

#[test]
fn independent_races_do_not_multiply_the_search() {
    let thread = |me: usize| format!("movl $1,(x{me}); movl (x{}),%eax", (me + 1) % 12);
    let threads: Vec<_> = (0..12).map(thread).collect();
    let all_zero = (0..12).map(|me| format!("{me}:rax=0")).collect::<Vec<_>>().join(r" /\ ");
    let ring =
        att("", &Vec::from_iter(threads.iter().map(|t| &**t)), &format!("exists {all_zero}"));
    assert_eq!(modelled(ring)["model"]["states"], 1 << 12);
}

#[test]
fn a_filter_drops_states_and_is_no_part_of_them() {
    let threads = ["movl $1,(x); movl $1,(y)", "movl (y),%eax; movl (x),%ebx"];
    let line = modelled(att("", &threads, "filter 1:rax=1 forall 1:rbx=1"));
    assert_eq!(
        (states(&line), &line["model"]["observation"]),
        (vec!["1:rbx=1;"], &json!("Always"))
    );
}

#[test]
fn loops_with_finitely_many_states_are_exact() {
    let lock = "L: movl $1,%eax; xchg %eax,(m); test %eax,%eax; jnz L; incl (x); movl $0,(m)";
    let line = modelled(att("", &[lock, lock, lock], "forall x=3"));
    assert_eq!((states(&line), &line["model"]["loop_bound"]), (vec!["[x]=3;"], &Value::Null));
    let counted = modelled(att("0:rcx=100", &["L: addl $2,(x); dec %ecx; jne L"], "exists x=200"));
    assert_eq!(states(&counted), ["[x]=200;"]);
    assert_eq!(modelled(att("", &["L: jmp L"], ""))["model"]["states"], 0);
}

#[test]
fn a_never_that_rests_on_a_loop_bound_is_inconclusive() {
    let threads = ["movl $1,(x)", "L: inc %ebx; cmpl $0,(x); je L"];
    let ask = |question| litmus_on(att("", &threads, question), &["--model-only", "--json"]);
    assert_eq!(ask("exists 1:rbx=3").status, 0);
    let beyond = ask("exists 1:rbx=1000");
    assert_eq!((beyond.status, &beyond.json()[0]["model"]["loop_bound"]), (3, &json!(16)));
}

#[test]
fn the_model_keeps_to_its_time_and_memory() {
    let counting =
        |me: usize| format!("L: incl %ebx; movl %ebx,(x{me}); cmpl $0,(x{}); je L", (me + 1) % 8);
    let threads: Vec<_> = (0..8).map(counting).collect();
    let ring = att("", &Vec::from_iter(threads.iter().map(|t| &**t)), "exists 0:rbx=3");
    for (limit, cause) in [
        (["--time=1s", "--memory=16G"], "ran out of time"),
        (["--model-time=10ms", "--time=1h"], "ran out of time"),
        (["--model-time=1h", "--memory=4M"], "ran out of memory"),
    ] {
        let output = litmus_on(&ring, &[&["--model-only"], &limit[..]].concat());
        assert!(output.status == 2 && output.stderr.contains(cause), "{output:?}");
    }
}

#[test]
fn the_fewest_fences_are_suggested() {
    let fences = |name| {
        litmus(&[name, "--model-only", "--suggest-fences", "--json"]).json()[0]["fences"].take()
    };
    let site = |thread, before| json!({"thread": thread, "line": 6, "before": before});
    assert_eq!(fences("SB")["sites"], json!([site(0, "movl (y),%eax"), site(1, "movl (x),%eax")]));
    let r = fences("R");
    assert_eq!(r["sites"], json!([site(1, "movl (x),%eax")]));
    assert_eq!(
        (&r["fenced"]["model"]["observation"], &r["confirmed"]),
        (&json!("Never"), &json!(false))
    );
    assert_eq!(fences("MP"), json!({"result": "unneeded"}));
    assert_eq!(fences("INC"), json!({"result": "impossible"}));
}

#[test]
fn one_fence_before_a_branch_serves_both_arms() {
    let branching =
        "movl (z),%ebx; movl $1,(x); cmp $0,%ebx; je A; movl (y),%eax; ret; A: movl (y),%eax";
    let other = "movl $1,(z); movl $1,(y); mfence; movl (x),%eax";
    let text = att("", &[branching, other], r"~exists (0:rax=0 /\ 1:rax=0)");
    let output = litmus_on(text, &["--model-only", "--suggest-fences", "--json"]);
    assert_eq!(
        output.json()[0]["fences"]["sites"],
        json!([{"thread": 0, "line": 7, "before": "je A"}])
    );
}
