using System.Globalization;

namespace MiniVmm.Debugging;

/// <summary>One client's talk with the guest, in gdb's remote protocol. All vCPUs stop together, and thread N is vCPU N - 1.</summary>
/// <param name="target">It is stopped by the first packet.</param>
/// <param name="send">Takes text with one character for each byte.</param>
internal sealed class GdbSession(IDebugTarget target, Action<string> send)
{
    private const string Done = "OK", Unknown = "", Malformed = "E16", Refused = "E0e";
    private const int Sigint = 2, Sigtrap = 5, Sigabrt = 6;

    private readonly PacketReader _reader = new();
    private string _lastSent = "";
    private bool _acknowledges = true, _awaitsStop;

    /// <summary>Null while the guest runs.</summary>
    private Stop? _stop;
    private int _cpu, _cpuToStep;

    public void Receive(ReadOnlySpan<byte> bytes)
    {
        foreach (byte value in bytes)
        {
            switch (_reader.Take(value))
            {
                case Arrival.Packet:
                    Serve(_reader.Text);
                    break;
                case Arrival.Damaged when _acknowledges:
                    send("-");
                    break;
                case Arrival.Repeat when _acknowledges && _lastSent != "":
                    send(_lastSent);
                    break;
                case Arrival.Interrupt:
                    ReportStop();
                    break;
            }
        }
    }

    /// <summary>Stops the guest and says why, if the client is waiting for that.</summary>
    public void ReportStop()
    {
        if (_awaitsStop)
        {
            Reply(Describe(EnsureStopped()));
        }
    }

    public void ReportEnd()
    {
        if (_awaitsStop)
        {
            Reply("W00");
        }
    }

    /// <summary>A client that vanishes must not leave the guest stopped, or strewn with breakpoints.</summary>
    public void HangUp()
    {
        if (_stop is not null || _awaitsStop)
        {
            EnsureStopped();
            Detach();
        }
    }

    private static ulong Number(string digits) => ulong.Parse(digits, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture);

    private static int Below(int limit, string digits) => Number(digits) is var number && number < (ulong)limit ? (int)number : throw new FormatException();

    private static string Describe(Stop stop) => $"T{stop.Cause switch { StopCause.Interrupted => Sigint, StopCause.Crashed => Sigabrt, _ => Sigtrap }:x2}thread:{stop.Cpu + 1:x};"
        + (stop.Cause != StopCause.Point ? "" : stop.Point.Kind switch
        {
            PointKind.Software => "swbreak:;",
            PointKind.Hardware => "hwbreak:;",
            PointKind.Write => $"watch:{stop.Point.Address:x};",
            PointKind.Read => $"rwatch:{stop.Point.Address:x};",
            _ => $"awatch:{stop.Point.Address:x};",
        });

    private static string PartOfDescription(string offset, string length)
    {
        string rest = RegisterFile.Description[(int)Math.Min(Number(offset), (ulong)RegisterFile.Description.Length)..];
        return (ulong)rest.Length <= Number(length) ? $"l{rest}" : $"m{rest[..(int)Number(length)]}";
    }

    private void Reply(string text) => send(_lastSent = PacketReader.Frame(text));

    private Stop EnsureStopped()
    {
        if (_stop is null)
        {
            _stop = target.Halt();
            _cpu = _cpuToStep = _stop.Cpu;
            _awaitsStop = false;
        }

        return _stop;
    }

    private void Serve(string packet)
    {
        if (_acknowledges)
        {
            send("+");
        }

        try
        {
            EnsureStopped();
            if (Answer(packet) is { } answer)
            {
                Reply(answer);
            }
        }
        catch (Exception error) when (error is FormatException or OverflowException or MiniVmmException)
        {
            Reply(error is MiniVmmException ? Refused : Malformed);
        }
    }

    /// <returns>Null if the answer comes later, or never.</returns>
    private string? Answer(string packet) => packet switch
    {
        "?" => Describe(_stop!),
        "g" => string.Concat(Enumerable.Range(0, RegisterFile.Count).Select(target.ReadRegisters(_cpu).Read)),
        ['G', .. string digits] => WriteAllRegisters(digits),
        ['p', .. string number] => target.ReadRegisters(_cpu).Read(Below(RegisterFile.Count, number)),
        ['P', .. string rest] => rest.Split('=') is [string number, string digits] ? WriteRegister(Below(RegisterFile.Count, number), digits) : Malformed,
        ['m', .. string rest] => rest.Split(',') is [string address, string length] ? ReadMemory(Number(address), Number(length)) : Malformed,
        ['M', .. string rest] => rest.Split(',', ':') is [string address, string length, string digits] ? WriteMemory(Number(address), Number(length), digits) : Malformed,
        ['Z' or 'z', >= '0' and <= '4', ',', .. string rest] => rest.Split(',') is [string address, string length]
            ? SetPoint(new DebugPoint((PointKind)(packet[1] - '0'), Number(address), Below(int.MaxValue, length)), inserts: packet[0] == 'Z')
            : Malformed,
        ['H', 'g' or 'c', .. string thread] => Select(CpuOf(thread), forSteps: packet[1] == 'c'),
        ['T', .. string thread] => CpuOf(thread) is null ? Malformed : Done,
        "c" or ['C', _, _] => Resume(["c"]),
        "s" or ['S', _, _] => Resume([$"s:{_cpuToStep + 1:x}"]),
        ['D', ..] => Detach(),
        "k" => Kill(answer: null),
        _ => AnswerByName(packet.Split(':', ';', ','), packet),
    };

    private string? AnswerByName(string[] words, string packet) => words switch
    {
        ["qSupported", ..] => $"PacketSize={PacketReader.LongestPacket:x};qXfer:features:read+;QStartNoAckMode+;swbreak+;hwbreak+;vContSupported+",
        ["QStartNoAckMode"] => StopAcknowledging(),
        ["qXfer", "features", "read", "target.xml", string offset, string length] => PartOfDescription(offset, length),
        ["qAttached", ..] => "1",
        ["qC"] => $"QC{_cpu + 1:x}",
        ["qfThreadInfo"] => $"m{string.Join(',', Enumerable.Range(1, target.CpuCount).Select(thread => $"{thread:x}"))}",
        ["qsThreadInfo"] => "l",
        ["qThreadExtraInfo", string thread] => Convert.ToHexStringLower([.. $"vCPU {CpuOf(thread)}".Select(character => (byte)character)]),
        ["vCont?"] => "vCont;c;C;s;S",
        ["vCont", _, ..] => Resume(packet.Split(';')[1..]),
        ["vKill", ..] => Kill(Done),
        _ => Unknown,
    };

    /// <returns>Null for "any" and "all".</returns>
    private int? CpuOf(string thread) => thread is "0" or "-1" ? null : Below(target.CpuCount + 1, thread) is > 0 and int number ? number - 1 : null;

    private string StopAcknowledging()
    {
        _acknowledges = false;
        return Done;
    }

    private string Select(int? cpu, bool forSteps)
    {
        (forSteps ? ref _cpuToStep : ref _cpu) = cpu ?? _cpu;
        return Done;
    }

    private string WriteRegister(int number, string digits)
    {
        RegisterFile registers = target.ReadRegisters(_cpu);
        registers.Write(number, digits);
        target.WriteRegisters(_cpu, registers);
        return Done;
    }

    private string WriteAllRegisters(string digits)
    {
        RegisterFile registers = target.ReadRegisters(_cpu);
        for (int number = 0, at = 0; at < digits.Length; at += RegisterFile.DigitsOf(number++))
        {
            registers.Write(number < RegisterFile.Count ? number : throw new FormatException(), digits[at..Math.Min(at + RegisterFile.DigitsOf(number), digits.Length)]);
        }

        target.WriteRegisters(_cpu, registers);
        return Done;
    }

    private string ReadMemory(ulong address, ulong length)
    {
        byte[] bytes = new byte[Math.Min(length, PacketReader.LongestPacket / 2)];
        return target.Read(_cpu, address, bytes) is > 0 and int count ? Convert.ToHexStringLower(bytes, 0, count) : Refused;
    }

    private string WriteMemory(ulong address, ulong length, string digits)
    {
        byte[] bytes = Convert.FromHexString(digits);
        target.Write(_cpu, address, (ulong)bytes.Length == length ? bytes : throw new FormatException());
        return Done;
    }

    private string SetPoint(DebugPoint point, bool inserts)
    {
        if (inserts)
        {
            target.Insert(_cpu, point);
        }
        else
        {
            target.Remove(point);
        }

        return Done;
    }

    /// <summary>The first action that names a thread counts. A signal means nothing to a kernel, and is dropped.</summary>
    private string? Resume(string[] wishes)
    {
        var actions = new Resumption[target.CpuCount];
        foreach (string[] wish in wishes.Select(wish => wish.Split(':')))
        {
            Resumption action = wish[0] switch { ['c' or 'C', ..] => Resumption.Continue, ['s' or 'S', ..] => Resumption.Step, _ => throw new FormatException() };
            int? named = wish is [_, string thread] ? CpuOf(thread) : null;
            for (int cpu = 0; cpu < actions.Length; cpu++)
            {
                actions[cpu] = actions[cpu] == Resumption.Stay && (named ?? cpu) == cpu ? action : actions[cpu];
            }
        }

        target.Resume(wishes.Length > 0 ? actions : throw new FormatException());
        (_stop, _awaitsStop) = (null, true);
        return null;
    }

    private string Detach()
    {
        target.Detach();
        _stop = null;
        return Done;
    }

    private string? Kill(string? answer)
    {
        target.Kill();
        _stop = null;
        return answer;
    }
}
