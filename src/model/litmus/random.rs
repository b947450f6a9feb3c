//! Random small programs, for holding the clever parts equal to simple ones.

use fastrand::Rng;

/// A test of two or three threads that observes everything. It has no condition. Its loops only
/// read, so it has finitely many states.
pub(crate) fn program(rng: &mut Rng) -> String {
    let threads = rng.usize(2..=3);
    let rows = 9 / threads + 1;
    let cell = |rng: &mut Rng, row: usize| {
        let location = ["x", "y", "z"][rng.usize(..5) / 2];
        let (register, value) = (["rax", "rbx"][rng.usize(..2)], rng.u32(1..3));
        let instruction = match rng.u32(..24) {
            0..8 if row < rows - 1 => format!("movq ${value},({location})"),
            0..14 => format!("movq ({location}),%{register}"),
            14 => format!("movq %{register},({location})"),
            15 => format!("incq ({location})"),
            16 => format!("xchgq %{register},({location})"),
            17 => format!("lock cmpxchgq %rbx,({location})"),
            18 => ["mfence", "sfence"][rng.usize(..2)].to_owned(),
            19 | 20 => format!("cmpq ${value},({location})"),
            _ => format!("j{} L{}", ["e", "ne"][rng.usize(..2)], rng.usize(row + 1..=rows)),
        };
        format!("L{row}: {instruction}")
    };
    let row = |cell: &mut dyn FnMut(usize) -> String| {
        (0..threads).map(cell).collect::<Vec<_>>().join(" | ") + ";\n"
    };
    let mut text = "X86_64 random\n{ 0:rbx=3; }\n".to_owned() + &row(&mut |t| format!("P{t}"));
    for number in 0..rows {
        text += &row(&mut |_| cell(rng, number));
    }
    let spins = rng.u32(..4) == 0;
    let first_only = |text: &str, thread| if spins && thread == 0 { text } else { "" }.to_owned();
    text += &row(&mut |t| format!("L{rows}: {}", first_only("cmpq $1,(x)", t)));
    text += &row(&mut |t| first_only(&format!("je L{rows}"), t));
    let registers: String =
        (0..threads).flat_map(|t| [format!("{t}:rax;"), format!("{t}:rbx;")]).collect();
    text + &format!("locations [{registers} x; y; z]\n")
}
