//! A plugin's object, as the harness sees one.

use std::ffi::c_void;
use std::fmt::Arguments;
use std::ptr::NonNull;

use tsotrace_asm::{Memory, NamedWords, Word};

use super::abi;
use super::lifecycle::{report_null, watched};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::{Spec, Type};

pub(super) struct Functions {
    pub spec: &'static Spec,
    pub create: abi::CreateFn,
    pub destroy: Option<abi::DestroyFn>,
    /// Indexed by method. The client calls only those that are there.
    pub runs: Vec<Option<abi::RunFn>>,
}

pub(super) struct Foreign {
    functions: &'static Functions,
    object: NonNull<c_void>,
}

// SAFETY: the header lets any thread destroy an object, and several run its operations at once.
unsafe impl Send for Foreign {}
// SAFETY: as above.
unsafe impl Sync for Foreign {}

impl Foreign {
    pub fn new(functions: &'static Functions, threads: usize) -> Self {
        // SAFETY: the header gives `create` this signature.
        let object = watched("create", || unsafe { (functions.create)(threads as u32) });
        Self { functions, object: NonNull::new(object).unwrap_or_else(|| report_null()) }
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        if let Some(destroy) = self.functions.destroy {
            // SAFETY: the object came from the matching `create`, and no thread is using it.
            watched("destroy", || unsafe { destroy(self.object.as_ptr()) });
        }
    }
}

impl Object for Foreign {
    #[inline(always)]
    fn perform(&self, _: &impl Memory, caller: &mut Caller, Call { method, args }: Call) -> Reply {
        let run =
            self.functions.runs[usize::from(method.0)].expect("clients call only what is offered");
        let mut call = abi::Call {
            args,
            result: [0; 2],
            token: caller.token,
            thread: caller.thread.0,
            is_null: 0,
        };
        // SAFETY: the header gives `run` this signature, and both pointers are live for the call.
        unsafe { run(self.object.as_ptr(), &mut call) };
        caller.token = call.token;
        let [first, second] = call.result;
        match self.functions.spec.method(method).result {
            [] => Reply::Done,
            [Type::Bool] => Reply::Bool(first != 0),
            [_] if call.is_null != 0 => Reply::Null,
            [_] => Reply::Word(first),
            _ => Reply::Pair(first, second),
        }
    }
}

/// Its words are its own affair: it does not use the `Memory` that it is given.
impl NamedWords for Foreign {
    fn each_word(&self, _: &mut dyn FnMut(Arguments<'_>, &Word)) {}
}
