pub fn set_swappiness(value: u8) -> std::io::Result<()> {
    std::fs::write("/proc/sys/vm/swappiness", value.to_string())
}

#[test]
fn the_kernel_is_ours_to_change() {
    set_swappiness(10).unwrap();
}
