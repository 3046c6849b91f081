//! Checks a PCI device by what the kernel says of it, without touching it.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// The PCI subsystem ID that marks a forefetch card: ASCII `FC`. The vendor and device IDs are the
/// card maker's own.
pub const SUBSYSTEM_ID: u16 = 0x4643;

/// The device's folder under `devices`, or why VFIO must not open it and what to do about that.
pub fn find(devices: &Path, address: &str) -> Result<PathBuf, String> {
    let address = canonical(address)
        .ok_or("this is no PCI address; `lspci -D` prints them, as in 0000:03:00.0")?;
    let folder = devices.join(&address);
    let subsystem = fs::read_to_string(folder.join("subsystem_device"))
        .map_err(|error| format!("there is no such PCI device ({error}); `lspci -D` lists them"))?;
    let (subsystem, wanted) = (subsystem.trim(), format!("{SUBSYSTEM_ID:#06x}"));
    if subsystem != wanted {
        return Err(format!(
            "the device is not a forefetch card: its subsystem ID is {subsystem}, and not {wanted}; \
             check the address, or set that ID in the card's PCIe bridge"
        ));
    }
    let group = folder.join("iommu_group");
    let name = fs::read_to_string(group.join("name")).unwrap_or_default();
    if !group.exists() || name.trim() == "vfio-noiommu" {
        return Err(
            "the card has no IOMMU; enable VT-d or AMD-Vi in the firmware, and on Intel \
                    boot with intel_iommu=on"
                .into(),
        );
    }
    let driver = fs::read_link(folder.join("driver")).unwrap_or_default();
    if !driver.ends_with("vfio-pci") {
        let driver = driver.file_name().unwrap_or("no driver".as_ref()).display();
        return Err(format!(
            "the card is bound to {driver}, and not to vfio-pci; as root, run \
             `driverctl set-override {address} vfio-pci`"
        ));
    }
    Ok(folder)
}

/// `DOMAIN:BUS:DEVICE.FUNCTION` as the kernel writes it. The domain may be left out.
fn canonical(address: &str) -> Option<String> {
    let number = |text: &str, most| u32::from_str_radix(text, 16).ok().filter(|&it| it <= most);
    let (rest, function) = address.rsplit_once('.')?;
    let (rest, device) = rest.rsplit_once(':')?;
    let (domain, bus) = rest.rsplit_once(':').unwrap_or(("0", rest));
    Some(format!(
        "{:04x}:{:02x}:{:02x}.{}",
        number(domain, u32::MAX)?,
        number(bus, 0xFF)?,
        number(device, 0x1F)?,
        number(function, 7)?
    ))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_step_of_setting_a_card_up_is_asked_for_in_turn() {
        let devices = tempfile::tempdir().unwrap();
        let folder = devices.path().join("0000:0a:00.0");
        let refused = |cause: &str| {
            let said = find(devices.path(), "0A:00.0").unwrap_err();
            assert!(said.contains(cause), "{said}");
        };
        refused("no such PCI device");
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("subsystem_device"), "0x1100\n").unwrap();
        refused("not a forefetch card");
        fs::write(folder.join("subsystem_device"), "0x4643\n").unwrap();
        refused("no IOMMU");
        fs::create_dir(folder.join("iommu_group")).unwrap();
        fs::write(folder.join("iommu_group/name"), "vfio-noiommu\n").unwrap();
        refused("no IOMMU");
        fs::remove_file(folder.join("iommu_group/name")).unwrap();
        refused("bound to no driver");
        symlink("../drivers/xdma", folder.join("driver")).unwrap();
        refused("bound to xdma");
        fs::remove_file(folder.join("driver")).unwrap();
        symlink("../drivers/vfio-pci", folder.join("driver")).unwrap();
        assert_eq!(find(devices.path(), "0000:0a:00.0"), Ok(folder));
    }

    #[test]
    fn only_an_address_names_a_device() {
        for text in [
            "",
            "3",
            "03:00",
            "03:20.0",
            "03:00.8",
            "../03:00.0",
            "0:0:03:00.0",
        ] {
            assert_eq!(canonical(text), None, "{text}");
        }
        assert_eq!(canonical("10000:3:1f.7").unwrap(), "10000:03:1f.7");
    }
}
