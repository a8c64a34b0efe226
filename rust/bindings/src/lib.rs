//! The private module `truesize._core`. Each model's file borrows arrays, calls the core through
//! [`call::detached`] and converts the answer.

mod call;
mod checks;
mod cluster;
mod engine;
mod fiml;
mod gls;
mod independence;
mod iv;
mod lagged;
mod ols;
#[cfg(target_os = "linux")]
mod pages;
mod pcse;
mod records;
mod resample;
mod room;
mod sur;

use pyo3::prelude::*;

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    let parts: [(&str, Register); _] = [
        ("checks", checks::register),
        ("cluster", cluster::register),
        ("engine", engine::register),
        ("fiml", fiml::register),
        ("gls", gls::register),
        ("independence", independence::register),
        ("iv", iv::register),
        ("lagged", lagged::register),
        ("ols", ols::register),
        ("pcse", pcse::register),
        ("sur", sur::register),
    ];
    for (name, register) in parts {
        let path = format!("truesize._core.{name}");
        let part = PyModule::new(py, &path)?;
        register(&part)?;
        module.add(name, &part)?;
        py.import("sys")?.getattr("modules")?.set_item(path, part)?;
    }
    Ok(())
}
