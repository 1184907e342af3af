using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using CsCheck;
using MiniVmm.Devices.Recording;
using MiniVmm.Kit;
using MiniVmm.PowerCuts.Files;
using MiniVmm.PowerCuts.Model;
using MiniVmm.UnitTests.Abi;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.PowerCuts;

/// <summary>
/// A script has one call to a clause, as in "write /d/f 1 0 4": its name, path, file, and then an offset and a length or the old path.
/// "CUT" is the cut, and a call that ends in "..." runs across it. A state lists path, file and size, and "!" if its bytes differ.
/// </summary>
public sealed class DiagnosisTests
{
    private const int CutMark = 100;
    private const string Made = "create /d/t 1; write /d/t 1 0 4";

    private static readonly Gen<long> Sizes = Gen.Frequency((30, Gen.Long[0, 9]), (1, Gen.Long));

    [Theory]
    [InlineData($"{Made}; fsync /d/t 1; rename /d/f 1 /d/t; CUT", "/d/f 9 4",
        "/d/f is still the earlier file. /d/t was renamed to it at step 4, and its folder was never synced afterwards.")]
    [InlineData($"{Made}; fsync /d 5; fsync /d/t 1; rename /d/f 1 /d/t; fsync /e 6; CUT; fsync /d 5", "",
        "/d/f is missing. /d/t was renamed to it at step 5, and its folder was not synced until step 7, after the cut.")]
    [InlineData($"{Made}; rename /d/f 1 /d/t; fsync /d/f 1 ...; CUT", "/d/f 1 0",
        "/d/f is empty, and lacks 4 bytes. The data was written at step 2, and it was still being synced, by the fsync at step 4."
        + " The file had been renamed from /d/t at step 3, and that lasted.")]
    [InlineData("write /d/log 1 0 10; fsync /d/log 1; write /d/log 1 10 20; write /d/log 1 30 20; CUT", "/d/log 1 10",
        "/d/log ends after 10 bytes, and lacks 40 bytes. The data was written between steps 3 and 4, and it was never synced afterwards.")]
    [InlineData("write /d/db 1 8 4; failed /d/db 1; fsync /d/db 1; CUT", "/d/db 1 99!",
        "/d/db does not hold what was written to 4 bytes, from offset 8 on. The data was written at step 1,"
        + " and it was not synced: the fsync at step 2 failed with \"Input/output error\".")]
    [InlineData("write /d/f 1 0 4; fsync /d/f 1; CUT", "/d/f 1 0",
        "/d/f is empty, and lacks 4 bytes. The data was written at step 1, and the fsync at step 2 did not save it.")]
    [InlineData("unlink /d/journal 0; CUT", "/d/journal 3 0",
        "/d/journal is back. It was removed at step 1, and its folder was never synced afterwards.")]
    [InlineData($"mkdir /d 5; {Made}; CUT", "", "/d is missing. It was created at step 1, and its folder was never synced afterwards.")]
    [InlineData($"{Made}; CUT", "",
        "/d/t is missing. It was created at step 1, and its folder was never synced afterwards."
        + " It was given 4 bytes at step 2, and that data was never synced afterwards.")]
    [InlineData($"{Made}; rename /e 5 /d; CUT", "/e 5 0, /e/t 1 0",
        "/e/t is empty, and lacks 4 bytes. The data was written at step 2, and it was never synced afterwards.")]
    [InlineData("truncate /d/f 1 0 0; CUT", "/d/f 1 7", "/d/f has 7 bytes. It was truncated to 0 at step 1, and that was never synced afterwards.")]
    [InlineData("io_uring - 0; write /d/f 1 0 4; CUT", "/d/f 1 0", "/d/f is empty, and lacks 4 bytes. The data was written at step 2.")]
    public void A_loss_is_told_with_the_cause_that_the_steps_show(string script, string state, string words) =>
        Assert.Equal(words, Assert.Single(Diagnose(script, state)).Description);

    [Theory]
    [InlineData($"{Made}; rename /d/f 1 /d/t; CUT", "/d/f 1 4")]
    [InlineData($"{Made}; rename /d/f 1 /d/t ...; CUT", "/d/f 1 4")]
    [InlineData($"CUT; {Made}", "")]
    [InlineData("write /d/f 1 0 4; write /d/f 1 2 4 ...; CUT", "/d/f 1 4!")]
    [InlineData("write /d/f 1 0 4; mmap /d/f 1; CUT", "/d/f 1 4!")]
    [InlineData("write /d/f 1 0 4; truncate /d/f 1 0 2; CUT", "/d/f 1 2!")]
    [InlineData($"{Made}; unlink /d/t 0; CUT", "")]
    public void What_the_state_has_or_may_rightly_lack_is_not_named(string script, string state) => Assert.Empty(Diagnose(script, state));

    [Fact]
    public void What_was_acknowledged_is_told_first() => Assert.Equal(
        ["/d/f", "/d/log", "/d/next"],
        Diagnose("write /d/log 2 0 9; rename /d/f 1 /d/t; print - 0; rename /d/next 3 /d/t; CUT", "/d/log 2 0").Select(loss => loss.Path));

    [Fact]
    public void No_bytes_from_a_guest_break_the_diagnosis() =>
        Gen.Select(Gen.Int[1, 14], Gen.ULong[0, 2], Sizes, Sizes, Gen.Char["/a\0"].Array[0, 9], Gen.Int[0, 200]).Array[1, 40].Check(200, calls =>
        {
            var log = new CallLog();
            foreach ((int kind, ulong file, long offset, long length, char[] text, int mark) in calls)
            {
                string[] paths = $"{new string(text)}\0".Split('\0');
                Add(log, mark, new FileCall(file, offset, length, 1, mark / 2, 0, (CallKind)kind, 0), "call", paths[0], paths[1]);
            }

            Assert.All(Diagnose(log, "/a 1 5!"), loss => Assert.NotEmpty(loss.Steps));
        });

    [Fact]
    public void The_records_match_the_c_header()
    {
        using var folder = new TemporaryFolder();
        KitSources.ExtractTo(folder.Path);

        new CHeaders(folder["guestkit/init/powercut/file_call.h"])
            .Constants(typeof(StampKind), "STAMP_")
            .Constants(typeof(CallKind), "CALL_")
            .Struct<OutputStamp>("struct output_stamp")
            .Struct<FileCall>("struct file_call")
            .Check();
    }

    private static FileLoss[] Diagnose(string script, string state)
    {
        var log = new CallLog();
        int mark = 1;
        foreach (string[] words in script.Split("; ").Select(clause => clause.Split(' ')))
        {
            if (words is ["CUT"])
            {
                mark = CutMark;
            }
            else if (words is ["print", ..])
            {
                log.AddPrint(mark, 0, 1);
            }
            else
            {
                long Number(int at) => at < words.Length && long.TryParse(words[at], out long number) ? number : 0;
                var call = new FileCall((ulong)Number(2), Number(3), Number(4), Hash: 1, Began: mark, words[0] == "failed" ? 5 : 0, KindOf(words[0]), 0);
                Add(log, words[^1] == "..." ? CutMark : mark, call, words[0].Replace("failed", "fsync"), words[1], words[0] == "rename" ? words[3] : "");
            }
        }
        Add(log, CutMark, new FileCall { Kind = CallKind.End }, "", "", "");
        return Diagnose(log, state);
    }

    private static FileLoss[] Diagnose(CallLog log, string state)
    {
        Dictionary<string, Answer> held = state.Split(", ", StringSplitOptions.RemoveEmptyEntries).Select(file => file.Split(' ')).ToDictionary(
            words => words[0],
            words => new Answer(
                ulong.Parse(words[1], CultureInfo.InvariantCulture),
                long.Parse(words[2].TrimEnd('!'), CultureInfo.InvariantCulture),
                words[2].EndsWith('!') ? 2UL : 1));
        var cut = Cut.Settled(CutMark);
        var expected = new ExpectedFiles(log, cut);
        var survey = new Survey(expected);
        IEnumerable<string> lines = survey.Questions.Select(each => held.GetValueOrDefault(each.Path)).Select(each => $"{each.File} {each.Size} {each.Hash}\n");
        return survey.Decode(Encoding.ASCII.GetBytes(string.Concat(lines))) is { } answers ? new Diagnosis(log, cut, expected, answers).Losses() : [];
    }

    private static void Add(CallLog log, int mark, FileCall call, string name, string path, string oldPath) =>
        log.AddCall(mark, [.. MemoryMarshal.AsBytes(new ReadOnlySpan<FileCall>(in call)), .. Encoding.UTF8.GetBytes($"{name}\0{path}\0{oldPath}\0")]);

    private static CallKind KindOf(string name) => name switch
    {
        "mkdir" => CallKind.MakeFolder,
        "unlink" => CallKind.Remove,
        "fsync" or "failed" => CallKind.SyncFile,
        "mmap" => CallKind.Opaque,
        "io_uring" => CallKind.Unseen,
        _ => Enum.Parse<CallKind>(name, ignoreCase: true),
    };
}
