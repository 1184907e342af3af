namespace MiniVmm.Cli.Matrix;

/// <summary>
/// What a matrix tells the process that runs one of its kernels. It goes by standard input, since .NET can start a process
/// only with arguments and variables that are UTF-8.
/// </summary>
/// <param name="Name">The kernel's.</param>
/// <param name="NewsPipe">The inherited descriptor for an <see cref="EntryReporter"/>.</param>
/// <param name="Arguments">The matrix's own.</param>
/// <param name="Environment">The matrix's own.</param>
internal sealed record EntryOrder(string Name, int NewsPipe, byte[][] Arguments, byte[][] Environment)
{
    public static EntryOrder Read(Stream input)
    {
        using var reader = new BinaryReader(input, System.Text.Encoding.UTF8, leaveOpen: true);
        byte[][] ReadList() => [.. Enumerable.Range(0, reader.ReadInt32()).Select(_ => reader.ReadBytes(reader.ReadInt32()))];
        return new EntryOrder(reader.ReadString(), reader.ReadInt32(), ReadList(), ReadList());
    }

    public byte[] Encode()
    {
        using var bytes = new MemoryStream();
        using var writer = new BinaryWriter(bytes);
        writer.Write(Name);
        writer.Write(NewsPipe);
        foreach (byte[][] list in new[] { Arguments, Environment })
        {
            writer.Write(list.Length);
            foreach (byte[] text in list)
            {
                writer.Write(text.Length);
                writer.Write(text);
            }
        }

        return bytes.ToArray();
    }
}
