//! wasmtime's C API, and a few functions that it lacks. internal/native/capi/patched.c has
//! weak stand-ins for them, which serve with the library that wasmtime-go bundles.

pub use c_api::*;

use core_api::{Enabled, Engine, Error, Instance, Module, ModuleExport, PoolingAllocationConfig, ResourceLimiter, Result};
use std::{mem::MaybeUninit, ptr, slice};
use wasmtime_environ::wasmparser::{self, Parser, Validator, WasmFeatures};

// Each C type is `repr(C)`, with the Rust type as its only field.
const _: () = assert!(size_of::<wasm_engine_t>() == size_of::<Engine>());
const _: () = assert!(size_of::<wasmtime_module_t>() == size_of::<Module>());
const _: () = assert!(size_of::<wasmtime_store_t>() == size_of::<WasmtimeStore>());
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

/// Validates all of a component but the bodies of its core functions, which are
/// validated when they are compiled. It returns no error only if the validator accepts it.
///
/// # Safety
/// `wasm` must point to `length` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn runner_validate_component(
    _engine: &wasm_engine_t,
    wasm: *const u8,
    length: usize,
) -> Option<Box<wasmtime_error_t>> {
    let verdict = validate(unsafe { slice::from_raw_parts(wasm, length) });
    verdict.err().map(|error| Box::new(Error::from(error).into()))
}

fn validate(wasm: &[u8]) -> wasmparser::Result<()> {
    // These are the features that wasmtime enables by default. An engine does not tell its own.
    let features = WasmFeatures::WASM3 | WasmFeatures::GC_TYPES | WasmFeatures::COMPONENT_MODEL | WasmFeatures::CM_ASYNC;
    let mut validator = Validator::new_with_features(features);
    let mut parser = Parser::new(0);
    parser.set_features(features);
    parser.parse_all(wasm).try_for_each(|payload| validator.payload(&payload?).map(drop))
}

/// How far each memory and table of an instance may grow. It is `rn_limits` in internal/native/capi/bridge.h.
#[repr(C)]
pub struct Limits {
    memory_bytes: i64,
    table_elements: i64,
    /// The size that a memory or GC heap was last refused, or 0.
    refused_bytes: u64,
}

impl ResourceLimiter for Limits {
    fn memory_growing(&mut self, _current: usize, desired: usize, _maximum: Option<usize>) -> Result<bool> {
        let allowed = self.memory_bytes < 0 || desired as u64 <= self.memory_bytes as u64;
        if !allowed {
            self.refused_bytes = desired as u64;
        }
        Ok(allowed)
    }

    fn table_growing(&mut self, _current: usize, desired: usize, _maximum: Option<usize>) -> Result<bool> {
        Ok(desired as u64 <= self.table_elements as u64)
    }
}

/// Holds a store to its limits, and notes in them when a memory is refused.
///
/// # Safety
/// `limits` must outlive the store. Stores that share it must not run at the same time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn runner_store_limit(store: &mut wasmtime_store_t, limits: *mut Limits) {
    let store = unsafe { &mut *ptr::from_mut(store).cast::<WasmtimeStore>() };
    let address = limits.expose_provenance(); // The closure must be Send, and a pointer is not.
    store.limiter(move |_| unsafe { &mut *ptr::with_exposed_provenance_mut::<Limits>(address) });
}

/// Has a pool ask the kernel which pages an instance wrote, and reset only those.
/// Returns whether the kernel can tell.
#[unsafe(no_mangle)]
pub extern "C" fn runner_pool_reset_written_pages(pool: &mut wasmtime_pooling_allocation_config_t) -> bool {
    let pool = unsafe { &mut *ptr::from_mut(pool).cast::<PoolingAllocationConfig>() };
    pool.pagemap_scan(Enabled::Auto);
    PoolingAllocationConfig::is_pagemap_scan_available()
}

/// An export of a core module. It is `rn_export_key` in internal/native/capi/bridge.h.
#[repr(C)]
pub struct ExportKey {
    name: *const u8,
    name_size: usize,
    index: MaybeUninit<Option<ModuleExport>>,
}

const _: () = assert!(size_of::<ExportKey>() == 32 && align_of::<ExportKey>() == 8);

/// Looks an export's name up once, so that no instance of the module has to.
///
/// # Safety
/// The key's name must point to `name_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn runner_export_resolve(module: &wasmtime_module_t, key: &mut ExportKey) {
    let module = unsafe { &*ptr::from_ref(module).cast::<Module>() };
    let name = str::from_utf8(unsafe { slice::from_raw_parts(key.name, key.name_size) });
    key.index.write(name.ok().and_then(|name| module.get_export_index(name)));
}

/// Gets an export of an instance, and returns whether it has that one.
///
/// # Safety
/// The key must have been through `runner_export_resolve`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn runner_export_get(
    store: WasmtimeStoreContextMut<'_>,
    instance: &Instance,
    key: &ExportKey,
    item: &mut MaybeUninit<wasmtime_extern_t>,
) -> bool {
    let index = unsafe { key.index.assume_init_ref() };
    let found = index.as_ref().and_then(|index| instance.get_module_export(store, index));
    found.map(|export| item.write(export.into())).is_some()
}
