using System.Text;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary>
/// The process that holds a started guest: a run with no command. Its standard input is a socket to <c>start</c>, which
/// brings the order and takes one byte, the status. Until then its messages go to <c>start</c>, and afterwards to <c>stop</c>.
/// </summary>
internal sealed class Holder(StartOrder order) : IGuestHolder
{
    private const int KeptLetters = 64 << 10;

    private readonly InheritedDescriptors _inherited = new();
    private readonly StringBuilder _words = new();
    private volatile bool _isReleased;

    public string Words
    {
        get
        {
            lock (_words)
            {
                return _words.ToString();
            }
        }
    }

    /// <param name="read">Makes the request from the arguments of <c>start</c>.</param>
    public static async Task<int> RunAsync(Func<string[], RunRequest> read)
    {
        InheritedDescriptors.JoinErrorToOutput();
        StartOrder order = await GuestJson.ReceiveAsync(ProcessStream.Input, StayJson.Default.StartOrder, CancellationToken.None);
        var holder = new Holder(order);
        int status;
        try
        {
            ProcessStrings.Adopt(order.Arguments, order.Environment);
            if (order.Folder != HostFiles.FullPath("."))
            {
                Directory.SetCurrentDirectory(order.Folder);
            }

            RunRequest request = read([.. order.Arguments.Skip(1).Select(bytes => ByteText.Decode(bytes))]);
            status = await GuestRun.RunAsync(request with { Holder = holder });
        }
        catch (Exception error)
        {
            status = ExitStatus.Report(error);
        }

        holder.Release(status == ExitStatus.Success ? ExitStatus.Refused : status);
        return status;
    }

    public void Begin(EndingSignals signals) => new Thread(() =>
    {
        _ = ProcessStream.Input.Read(new byte[1]);
        if (!_isReleased)
        {
            signals.End(ExitStatus.Refused);
        }
    })
    { IsBackground = true, Name = "tether" }.Start();

    public void GuestIsReady(GuestListing listing)
    {
        listing.Update(record => record with { Stays = true, Arguments = order.Arguments, Folder = order.Folder });
        StandardErrorLogger.Diverted = Keep;
        Release(ExitStatus.Success);
    }

    private void Release(int status)
    {
        if (!_isReleased)
        {
            _isReleased = true;
            _ = ProcessStream.Input.Descriptor.Write([(byte)status]);
            _inherited.Release();
        }
    }

    private void Keep(string text)
    {
        lock (_words)
        {
            _words.Append(text);
            _words.Remove(0, Math.Max(0, _words.Length - KeptLetters));
        }
    }
}
