using System.Text.Json;
using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.NetStack;
using MiniVmm.Networking;

namespace MiniVmm.Cli.NetworkStack;

/// <summary>
/// The far side of a <see cref="HostNetwork"/>. libslirp is C that reads what an untrusted guest wrote, so it gets a process of its own,
/// which can use sockets and little else. Standard input is the link, and standard output a socket to the caller.
/// </summary>
internal static class StackServer
{
    private static readonly TimeSpan TimeForLastFrames = TimeSpan.FromMilliseconds(500);

    public static void Serve(string settings)
    {
        using Descriptor link = new(0), caller = new(1);
        try
        {
            // Each client of a published port takes one.
            _ = FileCalls.RaiseDescriptorLimit();
            using (var stack = new HostStack(link, JsonSerializer.Deserialize(settings, StackJson.Default.StackSettings)!))
            {
                StackSandbox.Enter();
                Answer(caller, new StackAnswer(stack.Bound.HostPorts, stack.Bound.TakenOnIpv6));
                new Thread(() => EndWithCaller(caller)) { IsBackground = true }.Start();
                stack.Run();
            }

            // The link ends with the machine. A caller that has not hung up yet would take our end for a fault.
            AwaitHangUp(caller);
        }
        catch (MiniVmmException refusal)
        {
            Answer(caller, new StackAnswer([], [], refusal.Message));
        }
    }

    private static void Answer(Descriptor caller, StackAnswer answer) => caller.Write([.. JsonSerializer.SerializeToUtf8Bytes(answer, StackJson.Default.StackAnswer), (byte)'\n']);

    // The caller never writes, so this returns when it hangs up or is killed.
    private static void AwaitHangUp(Descriptor caller) => caller.Read(new byte[1]);

    /// <summary>Whatever libslirp is doing.</summary>
    private static void EndWithCaller(Descriptor caller)
    {
        AwaitHangUp(caller);
        Thread.Sleep(TimeForLastFrames);
        Environment.Exit(0);
    }
}
