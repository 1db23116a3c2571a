//! wasmtime's C API, and three functions that it lacks. internal/capi/patched.c has
//! weak stand-ins for them, which serve with the library that wasmtime-go bundles.

pub use c_api::*;

use core_api::{Enabled, Engine, PoolingAllocationConfig};
use std::{ptr, slice};

// Each C type is `repr(C)`, with the Rust type as its only field.
const _: () = assert!(size_of::<wasm_engine_t>() == size_of::<Engine>());
const _: () = assert!(size_of::<wasmtime_pooling_allocation_config_t>() == size_of::<PoolingAllocationConfig>());

/// The exact version of the wasmtime in this library.
#[unsafe(no_mangle)]
pub extern "C" fn runner_engine_version(length: &mut usize) -> *const u8 {
    *length = wasmtime_environ::VERSION.len();
    wasmtime_environ::VERSION.as_ptr()
}

/// Compiles a core module without loading it, so the target may be another machine.
///
/// # Safety
/// `wasm` must point to `length` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn runner_precompile(
    engine: &wasm_engine_t,
    wasm: *const u8,
    length: usize,
    code: &mut wasm_byte_vec_t,
) -> Option<Box<wasmtime_error_t>> {
    let engine = unsafe { &*ptr::from_ref(engine).cast::<Engine>() };
    let compiled = engine.precompile_module(unsafe { slice::from_raw_parts(wasm, length) });
    compiled.map(|bytes| code.set_buffer(bytes)).err().map(|error| Box::new(error.into()))
}

/// Has a pool ask the kernel which pages an instance wrote, and reset only those.
/// Returns whether the kernel can tell.
#[unsafe(no_mangle)]
pub extern "C" fn runner_pool_reset_written_pages(pool: &mut wasmtime_pooling_allocation_config_t) -> bool {
    let pool = unsafe { &mut *ptr::from_mut(pool).cast::<PoolingAllocationConfig>() };
    pool.pagemap_scan(Enabled::Auto);
    PoolingAllocationConfig::is_pagemap_scan_available()
}
