// Checks Doubler.cs against a real guest. docs/lessons/7-device.md has the steps.
using MiniVmm.Samples;

if (args is not [string program])
{
    Console.Error.WriteLine("usage: MiniVmm.Samples.Exercise GUEST");
    return 2;
}

// The threads use the registers until the process ends, so nothing is disposed of.
var registers = new Registers();
var doubler = new Doubler(registers);
var guest = new Guest(registers, doubler);
guest.Start(program);
if (Doubler.RegistersAreMemory)
{
    new Thread(doubler.Poll) { IsBackground = true }.Start();
}

var checker = new Checker(registers, guest);
(string Name, Func<string?> Check)[] steps =
[
    ("Step 1, remove the exits", checker.RemoveTheExits),
    ("Step 2, let the poller sleep", checker.LetThePollerSleep),
    ("Step 3, lose no wake-up", checker.LoseNoWakeUp),
];
foreach ((string name, Func<string?> check) in steps)
{
    string? left = check();
    Console.WriteLine(left is null ? $"{name}: done." : $"{name}: left to do. {left}");
    if (left is not null)
    {
        return 1;
    }
}

registers.PowerOff();
return 0;
