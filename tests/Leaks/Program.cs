// Starts and disposes of many machines through the public library, and fails if the process holds more afterwards.
// Usage: MiniVmm.Leaks COUNT Never|Always TINY_GUEST
using System.Globalization;
using MiniVmm;

const int WarmUps = 2;
const long MemoryBytes = 64 << 20;
const long HeapSlackBytes = 512 << 10;

int count = int.Parse(args[0], CultureInfo.InvariantCulture);
string image = Path.GetTempFileName();
await File.WriteAllBytesAsync(image, new byte[1 << 20]);
var options = new VmOptions
{
    Lab = Enum.Parse<LabUse>(args[1]),
    Kernel = args[2],
    Initrd = args[2],
    Cpus = 2,
    MemoryBytes = MemoryBytes,
    Disks = [DiskSpec.File(image), DiskSpec.Ram(MemoryBytes)],
};

await CycleAsync(WarmUps);
Holdings before = await Holdings.ReadAsync();
await CycleAsync(count);
Holdings after = await Holdings.ReadAsync();
File.Delete(image);

Console.WriteLine($"before: {before}\nafter {count} machines: {after}");
return after.Descriptors <= before.Descriptors && after.OwnThreads <= before.OwnThreads && after.Children == 0
    && after.MachineMappings == 0 && after.HeapBytes <= before.HeapBytes + HeapSlackBytes ? 0 : 1;

// Guests that end by themselves alternate with guests that have to be stopped.
async Task CycleAsync(int machines)
{
    string[] behaviours = ["hello", "spin", "reboot", "flood", "idle"];
    for (int i = 0; i < machines; i++)
    {
        string behaviour = behaviours[i % behaviours.Length];
        await using VirtualMachine vm = await VirtualMachine.StartAsync(options with { CommandLine = behaviour, Io = (IoMode)(i % 3) });
        await (behaviour is "hello" or "reboot" ? vm.WaitForEndAsync() : vm.ReadCountersAsync());
    }
}

internal sealed record Holdings(int Descriptors, int OwnThreads, int Children, int MachineMappings, long HeapBytes)
{
    public static async Task<Holdings> ReadAsync()
    {
        // Counted before any collection, so that a finaliser cannot cover up for a missing Dispose.
        await Task.Delay(TimeSpan.FromSeconds(1));
        string[] threads = Directory.GetDirectories("/proc/self/task");
        return new Holdings(
            new DirectoryInfo("/proc/self/fd").GetFiles().Count(link => link.LinkTarget?.EndsWith(".dll", StringComparison.Ordinal) == false),
            threads.Count(thread => ReadOrEmpty($"{thread}/comm") is { Length: > 0 } name && !name.StartsWith(".NET", StringComparison.Ordinal)),
            threads.Count(thread => ReadOrEmpty($"{thread}/children").Length > 0),
            File.ReadLines("/proc/self/smaps").Count(IsOfMachine),
            GC.GetTotalMemory(forceFullCollection: true));
    }

    /// <summary>A vCPU's page, a ring, or something of the size of the guest's RAM and of its RAM disk.</summary>
    private static bool IsOfMachine(string line) =>
        line.Contains("anon_inode:", StringComparison.Ordinal) || line.Split(' ', StringSplitOptions.RemoveEmptyEntries) is ["Size:", "65536", "kB"];

    /// <summary>The runtime's own threads come and go.</summary>
    private static string ReadOrEmpty(string path)
    {
        try
        {
            return File.ReadAllText(path);
        }
        catch (IOException)
        {
            return "";
        }
    }
}
