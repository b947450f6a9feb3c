//! The plot of `bench cores`.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{Frame, INK, Plot, VERMILION, WIDTH, text};
use crate::base::Result;
use crate::jobs::bench::cores::{CoreLatency, by_relation, cpus_of, slow_pairs};
use crate::jobs::bench::{BenchRecord, figure};

const LEFT: i32 = 56;
const TOP: i32 = 24;
/// The room beside the matrix for the key.
const KEY: i32 = 250;

/// The latencies as a heat map. A pair that was not sampled stays blank, and one that is oddly
/// slow has a ring.
pub(crate) fn matrix(record: &BenchRecord<CoreLatency>) -> Result<Plot> {
    let rows = &record.measurements;
    let cpus = cpus_of(rows);
    let side = (WIDTH as i32 - LEFT - KEY).min(72 * cpus.len() as i32);
    let cell = f64::from(side) / cpus.len() as f64;
    let edge = |index: usize| (index as f64 * cell).round() as i32;
    let middle = |index: usize| edge(index).midpoint(edge(index + 1));
    let places = |row: &CoreLatency| {
        [row.from, row.to].map(|cpu| cpus.partition_point(|&other| other < cpu))
    };
    let slowest = rows.iter().map(|row| row.time.median_ns).fold(1.0, f64::max);
    let relations = by_relation(rows);

    let title = "One-way latency between CPUs, in ns";
    let frame = Frame { name: "cores", title, setup: &record.setup, legend: &[] };
    frame.draw((TOP + side.max(44 * relations.len() as i32) + 16) as u32, |area| {
        for (index, cpu) in cpus.iter().enumerate().step_by((28.0 / cell).ceil() as usize) {
            let (name, at) = (cpu.to_string(), middle(index));
            area.draw_text(&name, &text(15, &INK, HPos::Center), (LEFT + at, TOP - 11))?;
            area.draw_text(&name, &text(15, &INK, HPos::Right), (LEFT - 8, TOP + at))?;
        }
        area.draw_text("CPU", &text(15, &INK, HPos::Right), (LEFT - 14, TOP - 11))?;
        for row in rows {
            let [a, b] = places(row);
            let share = row.time.median_ns / slowest;
            for (x, y) in [(a, b), (b, a)] {
                let corners = [0, 1].map(|step| (LEFT + edge(x + step), TOP + edge(y + step)));
                area.draw(&Rectangle::new(corners, shade(share).filled()))?;
                if cell >= 32.0 {
                    let style = text(15, if share > 0.6 { &WHITE } else { &INK }, HPos::Center);
                    let centre = (LEFT + middle(x), TOP + middle(y));
                    area.draw_text(&format!("{:.0}", row.time.median_ns), &style, centre)?;
                }
            }
        }
        for [a, b] in slow_pairs(rows).into_iter().map(|(row, _)| places(row)) {
            for (x, y) in [(a, b), (b, a)] {
                let (centre, radius) = ((LEFT + middle(x), TOP + middle(y)), 0.5 * cell + 4.0);
                area.draw(&Circle::new(centre, radius, VERMILION.stroke_width(2)))?;
            }
        }
        area.draw(&Rectangle::new([(LEFT, TOP), (LEFT + side, TOP + side)], INK.mix(0.3)))?;
        for (y, group) in (TOP..).step_by(44).zip(&relations) {
            let (x, style) = (LEFT + side + 24, text(15, &INK, HPos::Left));
            let swatch = shade(group.median_ns / slowest).filled();
            area.draw(&Rectangle::new([(x, y), (x + 24, y + 32)], swatch))?;
            area.draw_text(group.relation, &style, (x + 32, y + 8))?;
            let typical = match (group.pairs, figure(group.median_ns)) {
                (1, ns) => format!("{ns} ns"),
                (pairs, ns) => format!("{ns} ns, median of {pairs}"),
            };
            area.draw_text(&typical, &style, (x + 32, y + 24))?;
        }
        Ok(())
    })
}

/// From pale yellow at 0, through teal, to dark blue at 1.
fn shade(share: f64) -> RGBColor {
    let stops =
        [RGBColor(0xff, 0xf3, 0xb0), RGBColor(0x4c, 0xb5, 0xb5), RGBColor(0x14, 0x2d, 0x6e)];
    let (from, to, along) = if share < 0.5 {
        (stops[0], stops[1], 2.0 * share)
    } else {
        (stops[1], stops[2], 2.0 * share - 1.0)
    };
    let mix = |from: u8, to: u8| (f64::from(from) * (1.0 - along) + f64::from(to) * along) as u8;
    RGBColor(mix(from.0, to.0), mix(from.1, to.1), mix(from.2, to.2))
}
