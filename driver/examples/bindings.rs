//! Turns the generated register header into Rust, for `make generate`.
//!
//! A build script would do it too, but then every user of the driver would need libclang.

use std::{env, error::Error};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [header, output] = &arguments[..] else {
        return Err("give the header, and the file to write".into());
    };
    bindgen::builder()
        .header(header)
        .allowlist_item("PF_REGS__.*|pf_regs_t")
        .layout_tests(false)
        .generate()?
        .write_to_file(output)?;
    Ok(())
}
