using System.Text;
using CsCheck;
using MiniVmm.Debugging;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Debugging;

/// <summary>The protocol alone. The test is the guest, and fails if it is touched while it runs. Real gdb meets a real guest in the guest tests.</summary>
public sealed class GdbSessionTests : IDebugTarget
{
    private readonly StringBuilder _sent = new();
    private readonly HashSet<DebugPoint> _points = [];
    private readonly RegisterFile _registers = new();
    private readonly GdbSession _session;
    private Resumption[]? _running = [];

    public GdbSessionTests() => _session = new GdbSession(this, text => _sent.Append(text));

    public int CpuCount => 2;

    [Theory]
    [InlineData("$?#3f", "+$T02thread:1;#d4")]
    [InlineData("$?#00", "-")]
    [InlineData("$m0,2#fb-", "+$aaaa#84$aaaa#84")]
    [InlineData("$half a packet$T2#86", "+$OK#9a")]
    [InlineData("$T3#87", "+$E16#ac")]
    [InlineData("$c#63\x03", "+$T02thread:1;#d4")]
    [InlineData("$QStartNoAckMode#b0$qNew#9b", "+$OK#9a$#00")]
    public void Bytes_get_their_answer(string said, string answered) => Assert.Equal(answered, Say(said));

    [Fact]
    public void One_thread_steps_while_the_others_run_or_stand()
    {
        Ask("vCont;s:2;c");
        Assert.Equal([Resumption.Continue, Resumption.Step], _running!);
        Ask("vCont;s:1");
        Assert.Equal([Resumption.Step, Resumption.Stay], _running!);
    }

    [Fact]
    public void A_register_is_written_where_kvm_keeps_it()
    {
        Ask("P7=0102030405060708");
        Assert.Equal(0x0807060504030201UL, System.Runtime.InteropServices.MemoryMarshal.Read<MiniVmm.Kvm.KvmRegs>(_registers.General).Rsp);
    }

    [Fact]
    public void Malformed_packets_get_an_answer_and_a_client_that_vanishes_leaves_a_running_guest()
    {
        Gen<string> starts = Gen.OneOfConst([.. "? g G p P m M Z0, z0, Z2, Z9, Hg Hc T c C05 s S05 D k vCont; vCont;s: vCont;c: vKill; qThreadExtraInfo, qXfer:features:read:target.xml: X".Split(' ')]);
        Gen<string> words = Gen.OneOf(Gen.OneOfConst([.. ", : ; = 0 1 2 3 -1 00 ffffffff ffffffffffffffff 10000000000000000 xx".Split(' ')]), Gen.String[Gen.Char['\0', '\xff'], 0, 4]);
        Gen<string> packets = Gen.Select(starts, words.Array[0, 5], Gen.Int[0, 19], (start, rest, form) => form switch
        {
            0 => start + string.Concat(rest),
            1 => PacketReader.Frame(start + new string('0', PacketReader.LongestPacket)),
            _ => PacketReader.Frame(start + string.Concat(rest)),
        });
        packets.Array[20].Check(1000, said =>
        {
            Array.ForEach(said, text => Say(text));
            Ask("?");
            Assert.Contains("$aa#", Ask("m0,1"));
            Ask("Z0,10,1");
            _session.HangUp();
            Assert.True(_running is not null && _points.Count == 0);
        });
    }

    Stop IDebugTarget.Halt()
    {
        _running = null;
        return new Stop(0, StopCause.Interrupted);
    }

    void IDebugTarget.Resume(Resumption[] actions) => _running = Touch(0, actions);

    RegisterFile IDebugTarget.ReadRegisters(int cpu) => Touch(cpu, _registers);

    void IDebugTarget.WriteRegisters(int cpu, RegisterFile registers) => Touch(cpu, registers);

    int IDebugTarget.Read(int cpu, ulong address, Span<byte> destination)
    {
        destination.Fill(0xAA);
        return Touch(cpu, address < 4096 ? destination.Length : 0);
    }

    void IDebugTarget.Write(int cpu, ulong address, ReadOnlySpan<byte> source) => Touch(cpu, address < 4096 ? 0 : throw new MiniVmmException("Not mapped."));

    void IDebugTarget.Insert(int cpu, DebugPoint point) => _points.Add(Touch(cpu, point));

    void IDebugTarget.Remove(DebugPoint point) => _points.Remove(Touch(0, point));

    void IDebugTarget.Detach()
    {
        _running = Touch<Resumption[]>(0, []);
        _points.Clear();
    }

    void IDebugTarget.Kill() => _running = [];

    private T Touch<T>(int cpu, T result)
    {
        Assert.Null(_running);
        Assert.InRange(cpu, 0, CpuCount - 1);
        return result;
    }

    private string Ask(string text) => Say(PacketReader.Frame(text));

    private string Say(string bytes)
    {
        _sent.Clear();
        _session.Receive(Encoding.Latin1.GetBytes(bytes));
        return _sent.ToString();
    }
}
