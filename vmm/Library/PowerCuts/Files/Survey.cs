using System.Globalization;
using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Files;

/// <summary>A path, and a write whose range is to be hashed.</summary>
internal readonly record struct Question(string Path, Step? Write = null);

/// <summary>What a state holds at a path. <paramref name="File"/> is 0 if there is nothing.</summary>
internal readonly record struct Answer(ulong File, long Size, ulong Hash);

/// <summary>What a guest is asked about a state, in the words of <c>guestkit/init/powercut/survey.h</c>.</summary>
internal sealed class Survey
{
    private const int MaxQuestions = 4000;
    private const long MaxHashedBytes = 64 * Sizes.MiB;

    private readonly ExpectedFiles _expected;

    public Survey(ExpectedFiles expected)
    {
        _expected = expected;
        Questions = [.. Ask().Take(MaxQuestions)];
    }

    public IReadOnlyList<Question> Questions { get; }

    public byte[] Encode()
    {
        IEnumerable<string> mounts = _expected.Mounts.Select(mount => $"mount\0{mount.Path}\0{mount.OldPath}\0{mount.Name}\0");
        IEnumerable<string> files = Questions.Select(each => $"file\0{each.Path}\0{each.Write?.Call.Offset}\0{each.Write?.Call.Length}\0");
        return ByteText.Encode(string.Concat(mounts.Concat(files)));
    }

    /// <summary>Null unless each question has its answer, and each mount shows the folder that the workload saw.</summary>
    public Dictionary<Question, Answer>? Decode(byte[] output)
    {
        Answer?[] lines = [.. Encoding.ASCII.GetString(output).Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(Parse)];
        if (lines.Length != Questions.Count || lines.Contains(null))
        {
            return null;
        }

        Dictionary<Question, Answer> answers = [];
        foreach ((Question question, Answer? answer) in Questions.Zip(lines))
        {
            answers[question] = answer.GetValueOrDefault();
        }
        return _expected.Mounts.All(mount => answers.GetValueOrDefault(new Question(mount.Path)).File == mount.Call.File) ? answers : null;
    }

    private static Answer? Parse(string line) =>
        line.Split(' ') is [string first, string second, string third]
        && ulong.TryParse(first, CultureInfo.InvariantCulture, out ulong file)
        && long.TryParse(second, CultureInfo.InvariantCulture, out long size)
        && ulong.TryParse(third, CultureInfo.InvariantCulture, out ulong hash)
            ? new Answer(file, size, hash)
            : null;

    /// <summary>What was changed last is likeliest to be lost, so it is asked first.</summary>
    private IEnumerable<Question> Ask()
    {
        foreach (Step mount in _expected.Mounts)
        {
            yield return new Question(mount.Path);
        }

        long hashed = 0;
        foreach ((string path, Name name) in _expected.Names.OrderByDescending(each => _expected.LastTouched(each.Value)))
        {
            yield return new Question(path);
            foreach (Step write in _expected.LiveWrites(name.File).Where(write => write.Call.Hash != 0).Reverse())
            {
                hashed += write.Call.Length;
                if (hashed <= MaxHashedBytes)
                {
                    yield return new Question(path, write);
                }
            }
        }
    }
}
