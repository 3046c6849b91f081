//! Runs seeded random commands on a PCIe card, and compares every record and byte with the software
//! engine's. Usage: `card-lockstep ADDRESS`.

use std::error::Error;

use forefetch::engine::{Accelerator, Lockstep, Setup};
use forefetch_driver::{Device, vfio::Vfio};
use forefetch_tests::traffic;

const COMMANDS: usize = 3000;

fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args()
        .nth(1)
        .ok_or("usage: card-lockstep ADDRESS")?;
    for (seed, payload) in [(1, false), (2, true)] {
        let mut setup = Setup::default();
        (setup.payload, setup.line_shift) = (payload, 10);
        let device = Device::open(Vfio::open(&address)?, setup)?;
        let met = traffic::run(
            &mut Lockstep::new(Accelerator::new(device))?,
            seed,
            COMMANDS,
        )?;
        println!(
            "{COMMANDS} commands agree, with {} kinds of record",
            met.len()
        );
    }
    Ok(())
}
