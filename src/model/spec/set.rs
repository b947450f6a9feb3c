//! A set. Each possible member is a cell of its own.

use super::Access::{Draining, Reading};
use super::Type::{Any, Bool};
use super::{Family, Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Values};

pub(crate) const CONTAINS: MethodId = MethodId(0);
pub(crate) const ADD: MethodId = MethodId(1);
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) const REMOVE: MethodId = MethodId(2);

pub(crate) static SPEC: Spec = Spec {
    family: Family::Map,
    cell: |op| op.args.first(),
    ..Spec::new(
        "set",
        "members that start absent; add and remove say whether they changed anything",
        &[
            Method::new("contains", Reading, &[Any], &[Bool]),
            Method::new("add", Draining, &[Any], &[Bool]),
            Method::new("remove", Draining, &[Any], &[Bool]),
        ],
        |_| Box::new(Member),
    )
};

const ABSENT: State = State([0, 0]);
const PRESENT: State = State([1, 0]);

struct Member;

impl Model for Member {
    fn start(&mut self, _: Values) -> State {
        ABSENT
    }

    fn step(&mut self, state: State, op: &Op, _: u32) -> Option<Step> {
        let wanted = if op.method == ADD { PRESENT } else { ABSENT };
        match op.method {
            CONTAINS => Step::reads(state == PRESENT),
            _ if state == wanted => Step::reads(false),
            _ => Step::writes(true, wanted),
        }
    }
}
