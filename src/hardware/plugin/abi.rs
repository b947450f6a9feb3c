//! The layout of `include/tsotrace.h`.

use std::ffi::{CStr, c_char, c_void};

pub(super) const VERSION: u32 = 1;
pub(super) const ENTRY: &CStr = c"tsotrace_plugin_table";

pub(super) const BUFFERS: u32 = 1;
pub(super) const DRAINS: u32 = 2;
pub(super) const ONE_WRITER: u32 = 1;

pub(super) type TableFn = unsafe extern "C" fn() -> *const Plugin;
pub(super) type RunFn = unsafe extern "C" fn(*mut c_void, *mut Call);
pub(super) type CreateFn = unsafe extern "C" fn(u32) -> *mut c_void;
pub(super) type DestroyFn = unsafe extern "C" fn(*mut c_void);

#[repr(C)]
pub(super) struct Call {
    pub args: [u64; 2],
    pub result: [u64; 2],
    pub token: u64,
    pub thread: u32,
    pub is_null: u32,
}

#[repr(C)]
pub(super) struct Operation {
    pub name: *const c_char,
    pub run: Option<RunFn>,
    pub access: u32,
}

#[repr(C)]
pub(super) struct Subject {
    pub name: *const c_char,
    pub spec: *const c_char,
    pub create: Option<CreateFn>,
    pub destroy: Option<DestroyFn>,
    pub operations: *const Operation,
    pub operation_count: u32,
    pub max_threads: u32,
    pub flags: u32,
}

#[repr(C)]
pub(super) struct Plugin {
    pub version: u32,
    pub subject_count: u32,
    pub subjects: *const Subject,
}
