using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using MiniVmm.Devices.Host;
using MiniVmm.Kvm;

namespace MiniVmm.Cli.Doctor;

/// <summary>The parts of a bug report that describe the host. They name no user, machine or path.</summary>
internal static partial class HostReport
{
    public static async Task<string> DescribeAsync()
    {
        string processor = ProcessorName().Match(KernelText.Read("/proc/cpuinfo")).Groups[1].Value;

        // What follows the number may be a builder's own name.
        string kernel = KernelText.Read("/proc/sys/kernel/osrelease").Split('-', '+')[0];

        // So may the description that .NET falls back on.
        string system = File.Exists("/etc/os-release") ? RuntimeInformation.OSDescription : "an unnamed system";
        return $"""
            MiniVmm {typeof(HostReport).Assembly.GetName().Version?.ToString(3)} on {system}, Linux {kernel}
            {processor}, {Environment.ProcessorCount} cores, {await DescribeVenueAsync()}
            """;
    }

    /// <summary>An error may name a file of the user's. The kernel's lines, which may follow, hold none.</summary>
    public static string WithoutPaths(string message) => HostPath().Replace(message, "PATH");

    private static async Task<string> DescribeVenueAsync()
    {
        if (KvmSupport.Probe() is null && LabUseNames.FromEnvironment() != LabUse.Always)
        {
            return "KVM";
        }

        return await LabCheck.FindVersionAsync() is { } version ? $"the lab on QEMU {version}" : "no KVM and no QEMU";
    }

    [GeneratedRegex(@"^model name\s*: (.*)$", RegexOptions.Multiline)]
    private static partial Regex ProcessorName();

    // Between quotes a path may hold spaces. A device's name is no secret, but the folders of /dev hold users' files.
    [GeneratedRegex(@"(?<=')/(?!dev/\w+\b(?!/)|proc/|sys/)[^'\n]*(?=')|(?<![\w/])/(?!dev/\w+\b(?!/)|proc/|sys/)[^\s']*[^\s'.,:]")]
    private static partial Regex HostPath();
}
