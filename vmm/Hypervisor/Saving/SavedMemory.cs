using MiniVmm.Devices.Host;

namespace MiniVmm.Saving;

/// <summary>
/// A stretch of RAM, of which only the 2 MiB chunks in use are saved. A restore maps those copy-on-write, so it reads none
/// and guests share them. The rest stays the host's zeroed memory, in huge pages as after a boot.
/// </summary>
internal static class SavedMemory
{
    public static void Save(Mapping ram, StateWriter state)
    {
        List<(long Position, long Offset, long Length)> runs = [];
        foreach (long offset in ram.TouchedChunks())
        {
            Span<byte> chunk = ram.Slice(offset, (int)Math.Min(Mapping.HugePageSize, ram.Length - offset));
            if (state.Append(chunk) is not { } position)
            {
                continue;
            }

            if (runs is [.., var last] && last.Offset + last.Length == offset)
            {
                runs[^1] = last with { Length = last.Length + chunk.Length };
            }
            else
            {
                runs.Add((position, offset, chunk.Length));
            }
        }

        state.Write(runs.Count);
        foreach ((long position, long offset, long length) in runs)
        {
            state.Write(position);
            state.Write(offset);
            state.Write(length);
        }
    }

    public static void Restore(Mapping ram, StateReader state)
    {
        for (int runs = state.ReadInt32(); runs > 0; runs--)
        {
            state.Map(position: state.ReadInt64(), ram, offset: state.ReadInt64(), length: state.ReadInt64());
        }
    }
}
