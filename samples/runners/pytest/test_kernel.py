def test_the_kernel_is_ours_to_change(guest):
    guest("echo 10 > /proc/sys/vm/swappiness")
    assert guest("cat /proc/sys/vm/swappiness") == "10\n"
