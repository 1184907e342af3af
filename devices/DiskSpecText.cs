using System.Text;
using MiniVmm.Devices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm;

/// <summary>The text form of a disk: its backing, then options, all separated by commas.</summary>
internal static class DiskSpecText
{
    private const int MaxUndoubledCommas = 64;

    private static readonly string[] OptionNames =
        ["readonly", "direct", "snapshot", "volatile", "root", "num_queues", "queue_size", "block_size", "serial", "format", "engine"];

    public static DiskSpec Parse(string text)
    {
        (DiskSpec disk, IEnumerable<string> options) = ParseBacking(text);
        foreach (string option in options)
        {
            disk = Apply(disk, Setting.Parse(option, $"Disk '{disk.Name}'"));
        }
        DiskLimits.Check(disk);
        return disk;
    }

    public static string Format(DiskSpec disk)
    {
        string?[] fields =
        [
            disk.Path is null ? disk.Name : $"path={disk.Path}",
            disk.ReadOnly ? "readonly" : null,
            disk.Direct ? "direct" : null,
            disk.Snapshot ? "snapshot" : null,
            disk.Volatile ? "volatile" : null,
            disk.Root ? "root" : null,
            disk.RawFormat ? "format=raw" : null,
            disk.QueueCount is { } count ? $"num_queues={count}" : null,
            disk.QueueSize != DiskLimits.DefaultQueueSize ? $"queue_size={disk.QueueSize}" : null,
            disk.BlockSize != BlockSpec.SectorSize ? $"block_size={disk.BlockSize}" : null,
            disk.Engine != StorageEngine.Auto ? $"engine={disk.Engine.Name()}" : null,
            disk.Serial is { } serial ? $"serial={serial}" : null,
        ];
        return string.Join(',', fields.OfType<string>().Select(field => field.Replace(",", ",,", StringComparison.Ordinal)));
    }

    private static (DiskSpec Disk, IEnumerable<string> Options) ParseBacking(string text)
    {
        List<string> fields = SplitFields(text);
        switch (fields[0].Split('=', 2))
        {
            case ["ram", var size]:
                return (DiskSpec.Ram(Sizes.Parse(size, "Disk option ram")), fields.Skip(1));
            case ["null", var size]:
                return (DiskSpec.Null(Sizes.Parse(size, "Disk option null")), fields.Skip(1));
            case ["path", var path]:
                fields[0] = path;
                break;
        }

        // A comma needs no doubling where the file exists as written. Otherwise the rest is a misspelt option.
        int pathFields = 1 + fields.Skip(1).Take(MaxUndoubledCommas).TakeWhile(field => !OptionNames.Contains(field.Split('=')[0])).Count();
        while (pathFields > 1 && !Path.Exists(string.Join(',', fields.Take(pathFields))))
        {
            pathFields--;
        }
        return (DiskSpec.File(string.Join(',', fields.Take(pathFields))), fields.Skip(pathFields));
    }

    /// <summary>Splits at single commas. A doubled comma stands for a comma itself.</summary>
    private static List<string> SplitFields(string text)
    {
        List<string> fields = [];
        var field = new StringBuilder();
        for (int at = 0; at < text.Length; at++)
        {
            if (text[at] != ',')
            {
                field.Append(text[at]);
            }
            else if (at + 1 < text.Length && text[at + 1] == ',')
            {
                field.Append(text[++at]);
            }
            else
            {
                fields.Add(field.ToString());
                field.Clear();
            }
        }
        return [.. fields, field.ToString()];
    }

    private static DiskSpec Apply(DiskSpec disk, Setting option) => option.Name switch
    {
        "readonly" => disk with { ReadOnly = option.Switch() },
        "direct" => disk with { Direct = option.Switch() },
        "snapshot" => disk with { Snapshot = option.Switch() },
        "volatile" => disk with { Volatile = option.Switch() },
        "root" => disk with { Root = option.Switch() },
        "num_queues" => disk with { QueueCount = option.Number() },
        "queue_size" => disk with { QueueSize = option.Number() },
        "block_size" => disk with { BlockSize = option.Number() },
        "serial" => disk with { Serial = option.Value ?? throw option.Refusal("Write serial=TEXT") },
        "format" => disk with { RawFormat = option.Value == "raw" ? true : throw option.Refusal("Only format=raw is supported: convert others with qemu-img") },
        "engine" => disk with { Engine = (StorageEngine)option.Choice(StorageEngineNames.All) },
        _ => throw option.Refusal($"The options are {string.Join(", ", OptionNames)}. A comma in a path is written twice"),
    };
}
