//! Turns the generated register header into Rust.

use std::{env, error::Error, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let header = forefetch_rtl::register_header();
    println!("cargo::rerun-if-changed={}", header.display());
    bindgen::builder()
        .header(header.to_string_lossy())
        .allowlist_item("PF_REGS__.*|pf_regs_t")
        .layout_tests(false)
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("registers.rs"))?;
    Ok(())
}
