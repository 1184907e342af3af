namespace MiniVmm.Bench.Jobs;

/// <summary>Work that people give a guest, with the host's own programs and in a folder of the host's.</summary>
/// <param name="Name">Its name in the results.</param>
/// <param name="Script">Shell text, which fails if the work does.</param>
/// <param name="Files">What the folder holds at the start, by name.</param>
internal sealed record Job(string Name, string Script, IReadOnlyDictionary<string, string> Files)
{
    private const string Makefile = "sum: main.o first.o second.o\n\t$(CC) -o $@ $^";

    private const string Main = """
        #include <stdio.h>
        int first(const char *), second(const char *);
        int main(void) { printf("%d\n", first("20") + second("twenty-two letters long")); }
        """;

    private const string Tests = """
        import json
        import pytest

        @pytest.mark.parametrize("count", range(20))
        def test_a_list_comes_back(tmp_path, count):
            file = tmp_path / "list.json"
            file.write_text(json.dumps(list(range(count))))
            assert len(json.loads(file.read_text())) == count
        """;

    public static IReadOnlyList<Job> All { get; } =
    [
        new("100 process starts", "for n in $(seq 100); do /bin/true; done", new Dictionary<string, string>()),
        new("a small C build", "make -s CFLAGS=-O2 && ./sum", new Dictionary<string, string>
        {
            ["Makefile"] = Makefile,
            ["main.c"] = Main,
            ["first.c"] = "#include <stdlib.h>\nint first(const char *text) { return atoi(text); }",
            ["second.c"] = "#include <string.h>\nint second(const char *text) { return strlen(text); }",
        }),
        new("a pytest suite", "pytest-3 -q", new Dictionary<string, string> { ["test_files.py"] = Tests }),
        new("a walk of /usr/include", "find /usr/include -type f -size +1k >found", new Dictionary<string, string>()),
    ];

    /// <summary>The command that does it in <paramref name="folder"/>, with none of the caller's variables.</summary>
    public string[] CommandIn(string folder) => ["env", "-i", "-C", folder, "PATH=/usr/bin:/bin", "HOME=/tmp", "sh", "-ec", Script];

    /// <summary>Makes a new folder with its files.</summary>
    public string Lay(Testbed testbed)
    {
        string folder = Directory.CreateDirectory(testbed.OnStorage($"job-{Path.GetRandomFileName()}")).FullName;
        foreach ((string name, string text) in Files)
        {
            File.WriteAllText(Path.Join(folder, name), $"{text}\n");
        }

        return folder;
    }
}
