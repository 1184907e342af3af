#[test]
fn each_program_has_a_kernel_of_its_own() {
    assert_eq!(std::fs::read_to_string("/proc/sys/vm/swappiness").unwrap(), "60\n");
}
