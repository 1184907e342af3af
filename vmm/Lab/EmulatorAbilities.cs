using System.Text.RegularExpressions;
using MiniVmm.Kit;

namespace MiniVmm.Lab;

/// <summary>What a QEMU says of itself. Distributions build it with different devices.</summary>
/// <param name="Version">Null if the program did not tell.</param>
/// <param name="Missing">The accelerator and the devices that the lab needs and it lacks.</param>
internal sealed partial record EmulatorAbilities(Version? Version, IReadOnlyList<string> Missing)
{
    public static readonly Version Oldest = new(6, 2);

    private static readonly string[] Devices =
        ["virtio-9p-pci", "virtio-blk-pci", "virtio-serial-pci", "virtserialport", "isa-debugcon", "pc-dimm"];

    public static async Task<EmulatorAbilities> OfAsync(string emulator)
    {
        string version = await AskAsync(emulator, "-version");
        string accelerators = await AskAsync(emulator, "-accel", "help");
        string devices = await AskAsync(emulator, "-device", "help");

        List<string> missing = [.. Devices.Where(device => !devices.Contains($"name \"{device}\"", StringComparison.Ordinal))];
        if (!accelerators.Contains("tcg", StringComparison.Ordinal))
        {
            missing.Insert(0, "tcg");
        }

        Match number = VersionNumber().Match(version);
        return new EmulatorAbilities(number.Success ? Version.Parse(number.Groups[1].Value) : null, missing);
    }

    private static async Task<string> AskAsync(params string[] command)
    {
        TetheredProcess emulator = await TetheredProcess.StartAsync("KILL", command);
        using (emulator.Process)
        {
            Task<string> complaints = emulator.Process.StandardError.ReadToEndAsync();
            string answer = await emulator.Process.StandardOutput.ReadToEndAsync();
            await Task.WhenAll(complaints, emulator.Exited);
            return answer;
        }
    }

    [GeneratedRegex(@"version (\d{1,4}\.\d{1,4}(\.\d{1,4})?)")]
    private static partial Regex VersionNumber();
}
