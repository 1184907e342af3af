using MiniVmm;
using MiniVmm.Fuzz;
using SharpFuzz;

switch (args)
{
    case ["instrument", .. var assemblies]:
        // Pollers run beside the parser, at their own pace, so their paths would only be noise.
        Array.ForEach(assemblies, assembly => Fuzzer.Instrument(assembly, type => !type.Contains(".Polling.", StringComparison.Ordinal), Options.Value));
        return 0;
    case ["seed", var name, var folder]:
        foreach ((int index, byte[] seed) in Target(name).Seeds.Index())
        {
            // A refused seed would leave the fuzzer outside the parser's door.
            Target(name).Run(seed);
            File.WriteAllBytes(Path.Join(folder, $"seed-{index}"), seed);
        }
        return 0;
    case ["run", var name]:
        IFuzzTarget target = Target(name);
        Fuzzer.OutOfProcess.Run(stream => Feed(target, stream));
        return 0;
    default:
        Console.Error.WriteLine("usage: MiniVmm.Fuzz instrument ASSEMBLY... | seed TARGET FOLDER | run TARGET < INPUT");
        return 2;
}

static IFuzzTarget Target(string name) => name switch
{
    "kernel" => new KernelTarget(),
    "options" => new OptionsTarget(),
    "config" => new ConfigTarget(),
    "vhost-user" => new VhostUserTarget(),
    "channel" => new ChannelTarget(),
    "archive" => new ArchiveTarget(),
    "share" => new ShareTarget(),
    "9p" => new NinePTarget(),
    _ => throw new ArgumentException($"There is no target '{name}'.", nameof(name)),
};

static void Feed(IFuzzTarget target, Stream stream)
{
    using var input = new MemoryStream();
    stream.CopyTo(input);
    try
    {
        target.Run(input.ToArray());
    }
    catch (MiniVmmException refusal)
    {
        FindingException.ThrowUnless(refusal.Message.Length > 0, "A refusal has no message.");
    }
}
